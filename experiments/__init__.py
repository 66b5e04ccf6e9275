"""The experiments of Roberts, Chen and Irion's paper, on images that anyone can have."""
