"""The link: from SINR to what a scheduler is offered, and from an allocation to what is delivered."""
