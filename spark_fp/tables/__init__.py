"""What a sketch holds: an exact map at first, then the tables."""
