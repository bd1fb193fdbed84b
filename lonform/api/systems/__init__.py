"""The registrations of the systems that come with lonform.

Every run imports these modules, so each imports its system's code only when that is used.
"""
