"""Flow-equivalent servers in place of product-form subnetworks."""
