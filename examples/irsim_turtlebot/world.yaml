# A room of 5 by 5 m. Each run draws its own furniture.
world:
  width: 5
  height: 5
  step_time: 0.05
  collision_mode: stop

robot:
  - kinematics: {name: diff}
    shape: {name: circle, radius: 0.1}
    state: [2.5, 2.5, 0]
    vel_min: [-0.5, -2.5]
    vel_max: [0.5, 2.5]
    acce: [2.5, 3.2]
    sensors:
      - name: lidar2d
        number: 360
        angle_range: 6.265732014659643  # 359 degrees, from the first beam to the last
        range_max: 1  # the filter needs less, and a longer beam only slows the simulator
        noise: true
        std: 0.002

obstacle:
  - shape: {name: linestring, vertices: [[0, 0], [5, 0], [5, 5], [0, 5], [0, 0]]}
    state: [0, 0, 0]
  - number: 8  # bins
    distribution: {name: random}
    shape: {name: circle, random_shape: true, radius_range: [0.1, 0.25]}
  - number: 8  # boxes
    distribution: {name: random}
    shape: {name: rectangle, length: 0.5, width: 0.3}
  - number: 12  # chair legs
    distribution: {name: random, min_distance: 0.5}
    shape: {name: circle, radius: 0.01}
