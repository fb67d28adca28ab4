"""The methods of reduction. Each takes a target, and gives candidate neurons."""
