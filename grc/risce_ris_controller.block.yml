id: risce_ris_controller
label: RIS Controller
category: '[RIS]/Testbed'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig(ris_bits=1, ris_order='lock_step')
- id: surface
  label: Surface
  dtype: enum
  default: emulated
  options: [emulated, open_source_ris, zmq, custom, none]
  option_labels: [Emulated OpenSourceRIS, OpenSourceRIS, ZeroMQ controller, Your own driver, None]
- id: port
  label: Serial port
  dtype: string
  default: /dev/ttyUSB0
  hide: ${ 'none' if surface == 'open_source_ris' else 'all' }
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5757
  hide: ${ 'none' if surface == 'zmq' else 'all' }
- id: driver
  label: Driver
  dtype: raw
  default: None
  hide: ${ 'none' if surface == 'custom' else 'all' }
- id: timeout_s
  label: Time-out (s)
  dtype: real
  default: '0.5'
  hide: ${ 'part' if surface not in ('custom', 'none') else 'all' }
- id: retries
  label: Retries
  dtype: int
  default: '2'
  hide: ${ 'part' if surface not in ('custom', 'none') else 'all' }
- id: radio_time
  label: Radio's clock
  dtype: raw
  default: None
  hide: part
- id: lead_s
  label: Lead (s)
  dtype: real
  default: '0.01'
  hide: part
- id: queue_s
  label: Radio's queue (s)
  dtype: raw
  default: None
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_bs') }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_bs') }
- id: retrain
  domain: message
  optional: true
- id: schedule
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ surface == 'none' or config.ris_order == 'lock_step' }
- ${ timeout_s > 0 }
- ${ retries >= 0 }
- ${ lead_s > 0 }

templates:
  imports: from gnuradio import risce
  make: |-
    risce.ris_controller(
        ${config},
    % if surface == 'emulated':
        risce.EmulatedRis(
            ${config}.ris_states or (1, -1), ${config}.ris_shape,
            timeout_s=${timeout_s}, retries=${retries}),
    % elif surface == 'open_source_ris':
        risce.OpenSourceRis(
            ${port}, ${config}.ris_states or (1, -1), ${config}.ris_shape,
            timeout_s=${timeout_s}, retries=${retries}),
    % elif surface == 'zmq':
        risce.ZmqRis(${address}, timeout_s=${timeout_s}, retries=${retries}),
    % elif surface == 'custom':
        ${driver},
    % else:
        None,
    % endif
        radio_time=${radio_time},
        lead_s=${lead_s},
        queue_s=${queue_s})

documentation: |-
  Holds each burst back until a real surface has acknowledged its pattern. If the surface fails,
  the round is dropped. The configuration's RIS order must be lock step.

  It has run against an emulated board only, and never with a radio.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block.
  - Surface: With none, the block only times the bursts.
  - Driver: A risce.RisDriver.
  - Time-out (s): For each attempt.
  - Radio's clock: A function that returns it in seconds, such as lambda:
    self.usrp_sink.get_time_now().get_real_secs(). Bursts then get gr-uhd's tags. None is for a
    simulation.
  - Lead (s): How far ahead a burst is timed. Raise it if the radio reports late bursts.
  - Radio's queue (s): For a radio without timed bursts: the most that its driver and device can
    hold. Pauses are filled with zeros, and the surface changes only after that much of them.

  Inputs
  - in: From the base station.

  Outputs
  - out: For the radio or the channel model.
  - retrain: Names each round that the surface spoilt, for the base station.
  - schedule: Each burst's time, for a synchronizer in tag mode.

file_format: 1
