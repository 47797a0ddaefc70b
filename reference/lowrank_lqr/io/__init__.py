"""Reading and writing files. Nothing here unpickles."""
