"""What a method needs of a problem (`contract`), and the problems that meet it."""
