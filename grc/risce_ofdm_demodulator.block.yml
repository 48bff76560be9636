id: risce_ofdm_demodulator
label: RIS OFDM Demodulator
category: '[RIS]/Receiver'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_ue') }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ config.n_tones }
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_ue') }

asserts:
- ${ isinstance(config, risce.LinkConfig) }

templates:
  imports: from gnuradio import risce
  make: risce.ofdm_demodulator(${config})

documentation: |-
  Removes the prefix and takes a unitary FFT on each RF chain, with GNU Radio's own blocks.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.

  Inputs
  - in: Whole symbols, from the synchronizer.

  Outputs
  - out: Symbols, the lowest tone first.

file_format: 1
