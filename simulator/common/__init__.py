"""What the radio, the traffic, the link and the queues share. It imports none of them."""
