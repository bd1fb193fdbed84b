import logging

# Or Python would print our records of errors for a program that has not set up logging.
logging.getLogger("lonform").addHandler(logging.NullHandler())
