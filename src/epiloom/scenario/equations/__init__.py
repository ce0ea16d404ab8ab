"""Reading differential equations as people who move between states."""
