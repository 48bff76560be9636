id: risce_ofdm_modulator
label: RIS OFDM Modulator
category: '[RIS]/Transmitter'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: amplitude
  label: Amplitude
  dtype: real
  default: '1'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ config.n_tones }
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_bs') }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_bs') }

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ amplitude > 0 }

templates:
  imports: from gnuradio import risce
  make: risce.ofdm_modulator(${config}, amplitude=${amplitude})

documentation: |-
  A unitary inverse FFT and a cyclic prefix on each RF chain, from GNU Radio's own blocks.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Amplitude: Scales the samples. A radio needs about 0.2.

  Inputs
  - in: Symbols, the lowest tone first.

  Outputs
  - out: Time-domain samples.

file_format: 1
