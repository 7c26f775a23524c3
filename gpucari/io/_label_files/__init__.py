"""Files of partitions and co-partitions."""
