"""The name and the encoding of everything that our files hold, written down apart from the classes."""
