id: risce_config
label: RIS Link Configuration
category: '[RIS]'
flags: [show_id, python]

parameters:
- id: n_bs
  label: BS antennas
  dtype: int
  default: '32'
- id: n_ue
  label: User antennas
  dtype: int
  default: '32'
- id: n_rf_bs
  label: BS RF chains
  dtype: int
  default: '4'
  hide: part
- id: n_rf_ue
  label: User RF chains
  dtype: int
  default: '4'
  hide: part
- id: n_streams
  label: Streams
  dtype: int
  default: '2'
- id: analog_bits
  label: Phase shifter bits
  dtype: int
  default: '0'
  hide: part
- id: ris_shape
  label: RIS elements (My, Mz)
  category: Surface
  dtype: raw
  default: (16, 16)
- id: ris_bits
  label: RIS bits
  category: Surface
  dtype: int
  default: '0'
- id: ris_states
  label: RIS states
  category: Surface
  dtype: raw
  default: None
  hide: part
- id: ris_order
  label: RIS order
  category: Surface
  dtype: enum
  default: outer
  options: [outer, inner, lock_step]
  option_labels: [Outer loop, Inner loop, Lock step]
  hide: part
- id: ris_settling_s
  label: RIS settling (s)
  category: Surface
  dtype: real
  default: '0'
  hide: part
- id: n_tones
  label: FFT size
  category: OFDM
  dtype: int
  default: '128'
- id: sample_rate
  label: Sample rate (S/s)
  category: OFDM
  dtype: real
  default: 320e6
- id: prefix
  label: Prefix (samples)
  category: OFDM
  dtype: int
  default: '80'
  hide: part
- id: guard_tones
  label: Guard tones
  category: OFDM
  dtype: int
  default: '0'
  hide: part
- id: free_dc
  label: Free DC tone
  category: OFDM
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: n_data_symbols
  label: Symbols in a data burst
  category: OFDM
  dtype: int
  default: '64'
  hide: part
- id: n_slots
  label: Slots (Q)
  category: Training
  dtype: int
  default: '16'
- id: n_frames
  label: Frames (T)
  category: Training
  dtype: int
  default: '16'
- id: n_pilot_tones
  label: Pilot tones (P)
  category: Training
  dtype: int
  default: '16'
- id: tones
  label: Tone layout
  category: Training
  dtype: raw
  default: '''spread'''
  hide: part
- id: delay_range_s
  label: Delay range (s)
  category: Training
  dtype: raw
  default: None
  hide: part
- id: seed
  label: Seed
  category: Training
  dtype: int
  default: '0'
  hide: part
- id: layout
  label: Arrays
  category: Geometry
  dtype: enum
  default: unknown
  options: [unknown, grids, object]
  option_labels: [Uniform and far, Lines or grids, Any positions]
  hide: part
- id: carrier_hz
  label: Carrier (Hz)
  category: Geometry
  dtype: real
  default: 28e9
  hide: ${ 'none' if layout == 'grids' else 'all' }
- id: ris_pitch_m
  label: RIS pitch (m)
  category: Geometry
  dtype: raw
  default: None
  hide: ${ 'part' if layout == 'grids' else 'all' }
- id: ris_group
  label: RIS group
  category: Geometry
  dtype: raw
  default: (1, 1)
  hide: ${ 'part' if layout == 'grids' else 'all' }
- id: bs_shape
  label: BS grid
  category: Geometry
  dtype: raw
  default: None
  hide: ${ 'part' if layout == 'grids' else 'all' }
- id: bs_pitch_m
  label: BS pitch (m)
  category: Geometry
  dtype: raw
  default: None
  hide: ${ 'part' if layout == 'grids' else 'all' }
- id: ue_shape
  label: User grid
  category: Geometry
  dtype: raw
  default: None
  hide: ${ 'part' if layout == 'grids' else 'all' }
- id: ue_pitch_m
  label: User pitch (m)
  category: Geometry
  dtype: raw
  default: None
  hide: ${ 'part' if layout == 'grids' else 'all' }
- id: geometry
  label: Geometry
  category: Geometry
  dtype: raw
  default: None
  hide: ${ 'part' if layout == 'object' else 'all' }

value: ${ risce._companion.link(id, n_bs=n_bs, n_ue=n_ue, n_rf_bs=n_rf_bs, n_rf_ue=n_rf_ue, n_streams=n_streams, analog_bits=analog_bits, ris_shape=ris_shape, ris_bits=ris_bits, ris_states=ris_states, ris_order=ris_order, ris_settling_s=ris_settling_s, n_tones=n_tones, sample_rate=sample_rate, prefix=prefix, guard_tones=guard_tones, free_dc=free_dc, n_data_symbols=n_data_symbols, n_slots=n_slots, n_frames=n_frames, n_pilot_tones=n_pilot_tones, tones=tones, delay_range_s=delay_range_s, seed=seed, geometry=geometry if layout == 'object' else None, grids=dict(carrier_hz=carrier_hz, ris_shape=ris_shape, bs_shape=bs_shape or n_bs, ue_shape=ue_shape or n_ue, ris_pitch_m=ris_pitch_m, bs_pitch_m=bs_pitch_m, ue_pitch_m=ue_pitch_m, ris_group=ris_group) if layout == 'grids' else None) }

templates:
  imports: from gnuradio import risce
  var_make: |-
    self.${id} = ${id} = risce.LinkConfig(
        n_bs=${n_bs},
        n_ue=${n_ue},
        n_rf_bs=${n_rf_bs},
        n_rf_ue=${n_rf_ue},
        n_streams=${n_streams},
        analog_bits=${analog_bits},
        ris_shape=${ris_shape},
        ris_bits=${ris_bits},
        ris_states=${ris_states},
        ris_order='${ris_order}',
        ris_settling_s=${ris_settling_s},
        n_tones=${n_tones},
        sample_rate=${sample_rate},
        prefix=${prefix},
        guard_tones=${guard_tones},
        free_dc=${free_dc},
        n_data_symbols=${n_data_symbols},
        n_slots=${n_slots},
        n_frames=${n_frames},
        n_pilot_tones=${n_pilot_tones},
        tones=${tones},
        delay_range_s=${delay_range_s},
    % if layout == 'grids':
        geometry=risce.Geometry.of_grids(
            ${carrier_hz},
            ${ris_shape},
            (${bs_shape}) or ${n_bs},
            (${ue_shape}) or ${n_ue},
            ris_pitch_m=${ris_pitch_m},
            bs_pitch_m=${bs_pitch_m},
            ue_pitch_m=${ue_pitch_m},
            ris_group=${ris_group}),
    % elif layout == 'object':
        geometry=${geometry},
    % endif
        seed=${seed})

documentation: |-
  Arrays, surface, OFDM grid and training plan. Give this block's ID to every other RIS block.

  Two hosts with the same values derive the same plan. Other blocks can read the values, as in
  config.sample_rate. They are fixed once the flowgraph is built.

  Parameters
  - BS antennas: Nt.
  - User antennas: Nr.
  - BS RF chains: Rt. With a chain for each antenna, an end has no analog stage.
  - User RF chains: Rr.
  - Streams: Ns, at most the RF chains of either end.
  - Phase shifter bits: 0 allows any phase.
  - RIS elements (My, Mz): Element m is my*Mz + mz.
  - RIS bits: 0 allows any phase, unless there is a table of states.
  - RIS states: A list of complex reflection coefficients, in place of bits. In quotes it may be
    written as in MATLAB, "[0.9, -0.7+0.1i]", or in degrees, "0.55 0.62@155".
  - RIS order: The outer loop holds each pattern for all frames, and the inner loop switches on
    every symbol. Lock step sends a burst for each pattern, as a real surface needs.
  - RIS settling (s): Silence after each change of pattern.
  - Prefix (samples): Must cover the channel's delays.
  - Guard tones: Unused at each edge of the band.
  - Free DC tone: Leave tone 0 unused, as radios need.
  - Symbols in a data burst: A multiple of 8.
  - Slots (Q): RIS patterns in a round.
  - Frames (T): Pairs of beams for each pattern.
  - Tone layout: 'spread' over the band, the paper's 'adjacent' tones, or a list of tone numbers.
  - Delay range (s): (from, to), where paths are sought. None is the prefix and a margin.
  - Seed: Of the patterns, beams and tones. Both ends must have the same.
  - Arrays: With the elements' places, the estimator allows for the arrays' shapes, curved
    wavefronts and squint, and can answer in degrees. Each array faces its own +x, and z is up.
  - RIS pitch (m): One distance between neighbours, or those along y and z. None is half a
    wavelength.
  - RIS group: The elements along y and z that share each entry of a pattern.
  - BS grid: The antennas along y and z, such as (8, 4). None is a line along y.
  - Geometry: A risce.Geometry with a list of positions for each array, or that of a room file:
    risce.load_room('office.room').geometry.

file_format: 1
