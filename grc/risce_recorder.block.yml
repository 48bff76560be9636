id: risce_recorder
label: RIS Recorder
category: '[RIS]/Testbed'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: path
  label: Recording
  dtype: file_save
  default: recording.sigmf-meta

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_ue') }
- id: schedule
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import risce
  make: risce.recorder(${config}, ${path})

documentation: |-
  Records the user's RF chains as SigMF, with the configuration and the plan. The two files appear
  when the flowgraph stops. A sample takes 8 bytes on each chain. It needs the package sigmf.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block.
  - Recording: With or without .sigmf-meta. If the name is taken, the recording gets a number.

  Inputs
  - in: What the user terminal gets. The tags rx_time, rx_freq and risce_burst are kept.
  - schedule: The RIS controller's schedule, for radios in tag mode.

file_format: 1
