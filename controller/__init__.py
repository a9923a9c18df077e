"""What decides: health, demand, allocation and placement, and the API in front of them."""
