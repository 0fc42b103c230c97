"""The commit: from the recorded actions to a tree and its problems."""
