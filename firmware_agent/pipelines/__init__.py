"""One pipeline to a way of sensing: reads in, evidence of breathing out."""
