"""Text, numbers and quantities, as people write them."""
