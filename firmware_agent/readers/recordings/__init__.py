"""The formats of recordings. They give the same reads as a live driver."""
