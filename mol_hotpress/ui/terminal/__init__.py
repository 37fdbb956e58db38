"""What the commands share. Nothing here imports a numerical library before it is called."""
