"""What `rakuda check` finds in an app that the commit has accepted."""
