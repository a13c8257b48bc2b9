# A table on a spherical air bearing whose centre of mass lies below the pivot, seen by motion capture alone.
# The numbers are plausible, not measured: put in your own. See docs/vehicles.md.
/**:
  ros__parameters:
    rate: 50.0
    world_frame: mocap                  # its z must be up
    body:
      inertia: [0.45, 0.48, 0.70]       # kg m², about the pivot
      inertia_std: 0.02
      righting: [0.0, 0.0, 0.15]        # N m: −weight × the centre of mass, here 10 kg that hang 1.5 mm low
      righting_std: [0.01, 0.01, 0.05]  # N m. What is learnt of x and y says how to balance the table
      damping: 0.002                    # N m s: air drag
      torque_noise: 2.0e-4              # N m √s
    torque:
      topic: cmd_torque                 # geometry_msgs/WrenchStamped, in the body frame
      scale_std: 0.05
    sensors: [mocap]
    mocap:
      kind: attitude
      topic: mocap/pose
      noise: 0.002                      # rad
    simulation:
      rate: 50.0
      profile: sine
      torque: [0.05, 0.05, 0.1]         # N m
      mocap:
        rate: 25.0
        outages: [6.0, 8.0]             # s: someone stands in the way
