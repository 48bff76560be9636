id: risce_room
label: RIS Room
category: '[RIS]/Simulation'
flags: [show_id, python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig(geometry=risce.Geometry(28e9))
- id: size_m
  label: Size (m)
  dtype: raw
  default: (6, 7, 3)
- id: n_bounces
  label: Bounces
  dtype: int
  default: '1'
  hide: part
- id: wall_reflection
  label: Wall reflection
  dtype: real
  default: '0.45'
  hide: part
- id: scatterers
  label: Scatterers
  dtype: raw
  default: '[]'
  hide: part
- id: direct_loss_db
  label: Direct link loses (dB)
  dtype: raw
  default: None
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: bs_position_m
  label: BS at (m)
  category: Base station
  dtype: raw
  default: (2, 0.5, 2.2)
- id: bs_azimuth_deg
  label: Azimuth (deg)
  category: Base station
  dtype: raw
  default: None
  hide: part
- id: bs_elevation_deg
  label: Elevation (deg)
  category: Base station
  dtype: raw
  default: None
  hide: part
- id: bs_roll_deg
  label: Roll (deg)
  category: Base station
  dtype: real
  default: '0'
  hide: part
- id: bs_gain_dbi
  label: Antenna gain (dBi)
  category: Base station
  dtype: real
  default: '5'
  hide: part
- id: tx_power_dbm
  label: Power (dBm)
  category: Base station
  dtype: raw
  default: '30'
- id: ris_position_m
  label: RIS at (m)
  category: Surface
  dtype: raw
  default: (0, 3, 1.5)
- id: ris_azimuth_deg
  label: Azimuth (deg)
  category: Surface
  dtype: raw
  default: '0'
  hide: part
- id: ris_elevation_deg
  label: Elevation (deg)
  category: Surface
  dtype: raw
  default: None
  hide: part
- id: ris_roll_deg
  label: Roll (deg)
  category: Surface
  dtype: real
  default: '0'
  hide: part
- id: ris_group
  label: Group
  category: Surface
  dtype: raw
  default: (1, 1)
  hide: part
- id: ue_position_m
  label: User at (m)
  category: User
  dtype: raw
  default: (2, 4.5, 1.1)
- id: ue_azimuth_deg
  label: Azimuth (deg)
  category: User
  dtype: raw
  default: None
  hide: part
- id: ue_elevation_deg
  label: Elevation (deg)
  category: User
  dtype: raw
  default: None
  hide: part
- id: ue_roll_deg
  label: Roll (deg)
  category: User
  dtype: real
  default: '0'
  hide: part
- id: ue_gain_dbi
  label: Antenna gain (dBi)
  category: User
  dtype: real
  default: '5'
  hide: part
- id: noise_figure_db
  label: Noise figure (dB)
  category: User
  dtype: real
  default: '7'
  hide: part
- id: route_m
  label: Route (m)
  category: User
  dtype: raw
  default: '[]'
  hide: part

value: ${ risce._companion.room(id, config, (bs_position_m, bs_azimuth_deg, bs_elevation_deg, bs_roll_deg, bs_gain_dbi), (ris_position_m, ris_azimuth_deg, ris_elevation_deg, ris_roll_deg), (ue_position_m, ue_azimuth_deg, ue_elevation_deg, ue_roll_deg, ue_gain_dbi), size_m=size_m, n_bounces=n_bounces, wall_reflection=wall_reflection, scatterers=scatterers, direct_loss_db=direct_loss_db, tx_power_dbm=tx_power_dbm, noise_figure_db=noise_figure_db, route_m=route_m, ris_group=ris_group, seed=seed) }

templates:
  imports: from gnuradio import risce
  var_make: |-
    self.${id} = ${id} = risce.Room(
        ${config}.arrays,
        ${config}.geometry,
        risce.Placement(
            ${bs_position_m}, ${bs_azimuth_deg}, ${bs_elevation_deg}, ${bs_roll_deg}, ${bs_gain_dbi}),
        risce.Placement(
            ${ris_position_m}, ${ris_azimuth_deg}, ${ris_elevation_deg}, ${ris_roll_deg}),
        risce.Placement(
            ${ue_position_m}, ${ue_azimuth_deg}, ${ue_elevation_deg}, ${ue_roll_deg}, ${ue_gain_dbi}),
        bandwidth_hz=${config}.sample_rate,
        size_m=${size_m},
        n_bounces=${n_bounces},
        wall_reflection=${wall_reflection},
        scatterers=${scatterers},
        direct_loss_db=${direct_loss_db},
        tx_power_dbm=${tx_power_dbm},
        noise_figure_db=${noise_figure_db},
        route_m=${route_m},
        ris_group=${ris_group},
        seed=${seed})

documentation: |-
  Where the base station, the surface and the user stand and face. Give this block's ID to the RIS
  Channel Model, which computes the channel from the rays' lengths.

  Places are (x, y, z) in metres, and z is up. The values are fixed once the flowgraph is built.

  Parameters
  - Configuration: The ID of the link's configuration, which must have a geometry. It gives the
    arrays, the carrier and the band.
  - Size (m): The room reaches from the origin to this corner. None is the open air.
  - Bounces: Of a ray off the walls, the floor and the ceiling, up to 3.
  - Wall reflection: The share of its amplitude that a ray keeps at each bounce.
  - Scatterers: A list of places, each of 1 square metre, or of
    risce.Scatterer(place, rcs_m2, n_points, radius_m).
  - Direct link loses (dB): To an obstacle between the two ends. None blocks it wholly.
  - Seed: Of the scatterers' phases and the clusters' points.
  - Azimuth (deg): Where the array faces, from +x towards +y. With None an end faces the surface.
  - Elevation (deg): Where it faces, upwards. With None it is upright, or faces the surface.
  - Roll (deg): A turn about the direction that it faces.
  - Antenna gain (dBi): 0 is isotropic. From 3 on, an antenna hears nothing behind it.
  - Power (dBm): With the noise figure it gives the channel model's noise.
  - Group: The configuration's RIS group.
  - Route (m): The places through which the user walks, at the channel model's speed.

file_format: 1
