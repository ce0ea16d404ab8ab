"""People one by one: an engine that decides who changes state, and spaces that say who meets whom."""
