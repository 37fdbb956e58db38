"""Studies run a case many times. Each is a folder, whose ``study`` holds its public function.

The modules beside the folders are what several studies share.
"""
