id: risce_equalizer
label: RIS Equalizer
category: '[RIS]/Receiver'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: retrain_db
  label: Retrain at a loss of (dB)
  dtype: real
  default: '6'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ config.n_tones }
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_ue') }
- id: weights
  domain: message

outputs:
- label: out
  domain: stream
  dtype: complex
- id: quality
  domain: message
  optional: true
- id: retrain
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ retrain_db >= 0 }

templates:
  imports: from gnuradio import risce
  make: risce.equalizer(${config}, retrain_db=${retrain_db})
  callbacks:
  - set_retrain_db(${retrain_db})

documentation: |-
  Combines each data burst with the weights that it names, and equalises its streams from the
  demodulation pilots.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Retrain at a loss of (dB): When a stream's SINR is this far under its prediction. 0 never
    asks. Can change at run time.

  Inputs
  - in: From the demodulator.
  - weights: The beamformer's weights.

  Outputs
  - out: The payload's symbols, at unit mean power.
  - quality: Each burst's error vector and SINR.
  - retrain: For the pilot generator.

file_format: 1
