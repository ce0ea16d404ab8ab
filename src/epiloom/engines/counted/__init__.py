"""What the engines that count people by place and age group have in common."""
