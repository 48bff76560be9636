id: risce_replay
label: RIS Replay
category: '[RIS]/Testbed'
flags: [python, throttle]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: path
  label: Recording
  dtype: file_open
  default: recording.sigmf-meta

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_ue') }

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import risce
  make: risce.replay(${config}, ${path})

documentation: |-
  Plays a recording once, with its tags, as fast as it is taken. It needs the package sigmf.

  Parameters
  - Configuration: That of the recording. If it differs, the error names the value.
  - Recording: Either of its two files, or their stem.

  Outputs
  - out: Each RF chain's samples, for a user terminal or a synchronizer.

file_format: 1
