"""A safety filter for a mobile base. Only `node` needs ROS."""
