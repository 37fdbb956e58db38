"""Users' files and our own: decoding text, reading logs, and writing stores safely."""
