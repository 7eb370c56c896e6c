"""Where to put the antenna and the tags for sensing without contact."""
