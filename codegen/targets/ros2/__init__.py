"""The ROS 2 export: an ament package whose node filters a base's velocity commands."""
