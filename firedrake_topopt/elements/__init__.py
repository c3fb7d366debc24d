"""The mixed element: its spaces, and two ways to condense its stress and strain."""
