"""Studies run a case many times. A short one is a module, and a long one a folder with a ``study``.

The other modules are what several studies share.
"""
