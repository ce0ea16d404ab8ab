"""What the Gillespie and tau-leap engines share, since both count whole people by place and age group."""
