"""Effects within subgroups, and their forest plot."""
