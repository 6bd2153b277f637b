"""Events of several causes. Each cause has a curve 1 - F in each group, beside the group's S."""
