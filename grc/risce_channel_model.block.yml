id: risce_channel_model
label: RIS Channel Model
category: '[RIS]/Simulation'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: scene
  label: Scene
  dtype: enum
  default: paper
  options: [paper, ray_tracing, room, room_file]
  option_labels: ['The paper''s, at random', Ray-traced, Room, Room file]
- id: room
  label: Room
  dtype: raw
  default: None
  hide: ${ 'none' if scene == 'room' else 'all' }
- id: room_file
  label: Room file
  dtype: file_open
  default: ''
  hide: ${ 'none' if scene == 'room_file' else 'all' }
- id: folder
  label: Ray-tracing folder
  dtype: dir_select
  default: ''
  hide: ${ 'none' if scene == 'ray_tracing' else 'all' }
- id: user
  label: User
  dtype: int
  default: '0'
  hide: ${ 'none' if scene == 'ray_tracing' else 'all' }
- id: traced_direct
  label: Ray-traced direct paths
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if scene == 'ray_tracing' else 'all' }
- id: noise
  label: Noise as
  dtype: enum
  default: snr
  options: [snr, power, room]
  option_labels: [SNR, Power, 'The room''s']
  hide: part
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '10'
  hide: ${ 'none' if noise == 'snr' else 'all' }
- id: noise_var
  label: Noise power
  dtype: real
  default: 1e-3
  hide: ${ 'none' if noise == 'power' else 'all' }
- id: direct_db
  label: Direct path (dB)
  dtype: raw
  default: None
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
- id: speed_m_s
  label: Speed (m/s)
  category: Motion
  dtype: real
  default: '0'
  hide: part
- id: carrier_hz
  label: Carrier (Hz)
  category: Motion
  dtype: real
  default: 28e9
  hide: part
- id: round_period_s
  label: Round period (s)
  category: Motion
  dtype: real
  default: '4.5e-3'
  hide: part
- id: blocked
  label: Blocked
  category: Motion
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: blocked_round
  label: Block after round
  category: Motion
  dtype: raw
  default: None
  hide: part
- id: start_delay
  label: Start delay (samples)
  category: Impairments
  dtype: int
  default: '0'
  hide: part
- id: cfo_hz
  label: Carrier offset (Hz)
  category: Impairments
  dtype: real
  default: '0'
  hide: part
- id: phase_noise_hz
  label: Phase noise (Hz)
  category: Impairments
  dtype: real
  default: '0'
  hide: part
- id: dc_db
  label: DC (dB)
  category: Impairments
  dtype: raw
  default: None
  hide: part
- id: settling_s
  label: RIS settling (s)
  category: Impairments
  dtype: real
  default: '0'
  hide: part
- id: lost_samples
  label: Lost samples
  category: Impairments
  dtype: raw
  default: '[]'
  hide: part
- id: strip_tags
  label: Strip tags
  category: Impairments
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: pause_s
  label: Pause (s)
  category: Radios
  dtype: real
  default: '0'
  hide: part
- id: real_time
  label: Real time
  category: Radios
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: crystal_ppm
  label: Crystal offset (ppm)
  category: Radios
  dtype: real
  default: '0'
  hide: part
- id: clock_ppm
  label: Sample clock offset (ppm)
  category: Radios
  dtype: real
  default: '0'
  hide: part
- id: nco_hz
  label: NCO restart (Hz)
  category: Radios
  dtype: real
  default: '0'
  hide: part
- id: random_phase
  label: Random phase
  category: Radios
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: spurs
  label: Spurs
  category: Radios
  dtype: raw
  default: '[]'
  hide: part
- id: adc_bits
  label: Converter bits
  category: Radios
  dtype: int
  default: '0'
  hide: part
- id: adc_headroom_db
  label: Converter headroom (dB)
  category: Radios
  dtype: real
  default: '20'
  hide: part
- id: element_phase_deg
  label: Element phase (deg rms)
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: element_gain_db
  label: Element gain (dB rms)
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: antenna_phase_deg
  label: Antenna phase (deg rms)
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: antenna_gain_db
  label: Antenna gain (dB rms)
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: chain_phase_deg
  label: Chain phase (deg rms)
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: chain_gain_db
  label: Chain gain (dB rms)
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: n_dead_elements
  label: Dead elements
  category: Imperfections
  dtype: int
  default: '0'
  hide: part
- id: state_loss_db
  label: State loss (dB)
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: state_phase_deg
  label: State phase (deg)
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: state_gain_db
  label: State gain (dB)
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: state_turn_deg
  label: State turn (deg)
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: state_spread
  label: State spread
  category: Imperfections
  dtype: real
  default: '0'
  hide: part
- id: coupling
  label: Coupling
  category: Imperfections
  dtype: real
  default: '0'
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
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_ue') }
- id: truth
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ noise_var >= 0 }
- ${ speed_m_s >= 0 }
- ${ user >= 0 }
- ${ seed >= 0 }
- ${ start_delay >= 0 }
- ${ phase_noise_hz >= 0 }
- ${ settling_s >= 0 }
- ${ pause_s >= 0 }
- ${ noise != 'room' or scene in ('room', 'room_file') }

templates:
  imports: from gnuradio import risce
  make: |-
    risce.channel_model(
        ${config},
    % if scene == 'ray_tracing':
        risce.load_ray_tracing(${folder}, ${user}, ${config}.arrays, ${traced_direct}),
    % elif scene == 'room':
        ${room},
    % elif scene == 'room_file':
        risce.load_room(${room_file}),
    % endif
    % if noise == 'snr':
        snr_db=${snr_db},
    % elif noise == 'power':
        noise_var=${noise_var},
    % endif
        direct_db=${direct_db},
        motion=risce.Motion(
            speed_m_s=${speed_m_s},
            carrier_hz=${carrier_hz},
            round_period_s=${round_period_s},
            blocked_round=${blocked_round}),
        impairments=risce.Impairments(
            start_delay=${start_delay},
            cfo_hz=${cfo_hz},
            phase_noise_hz=${phase_noise_hz},
            dc_db=${dc_db},
            settling_s=${settling_s},
            lost_samples=${lost_samples},
            strip_tags=${strip_tags},
            pause_s=${pause_s},
            real_time=${real_time},
            crystal_ppm=${crystal_ppm},
            clock_ppm=${clock_ppm},
            nco_hz=${nco_hz},
            random_phase=${random_phase},
            spurs=${spurs},
            adc_bits=${adc_bits},
            adc_headroom_db=${adc_headroom_db}),
        imperfections=risce.Imperfections(
            element_phase_deg=${element_phase_deg},
            element_gain_db=${element_gain_db},
            antenna_phase_deg=${antenna_phase_deg},
            antenna_gain_db=${antenna_gain_db},
            chain_phase_deg=${chain_phase_deg},
            chain_gain_db=${chain_gain_db},
            n_dead_elements=${n_dead_elements},
            state_loss_db=${state_loss_db},
            state_phase_deg=${state_phase_deg},
            state_gain_db=${state_gain_db},
            state_turn_deg=${state_turn_deg},
            state_spread=${state_spread},
            coupling=${coupling}),
        seed=${seed})
    self.${id}.set_blocked(${blocked})
  callbacks:
  - ${'set_snr_db(%s)' % snr_db if noise == 'snr' else 'set_noise_var(%s)' % noise_var if noise == 'power' else 'snr_db()'}
  - set_speed_m_s(${speed_m_s})
  - set_blocked(${blocked})

documentation: |-
  Stands in for both hybrid arrays, the surface and the air. Paths are delayed exactly, and those
  later than the prefix interfere as they would on air.

  The noise, the speed and the blockage can change at run time.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Room: The ID of a RIS Room block.
  - Room file: Its arrays and carrier must be the configuration's.
  - Noise as: The room's noise follows from its transmit power and noise figure.
  - Ray-tracing folder: Holds Info_BR.txt, Info_RM.txt and Info_BM.txt.
  - User: Counted from 0.
  - SNR (dB): The paper's: the cascade's power over the noise's, in the training tensor.
  - Noise power: The variance at each antenna, in each sample.
  - Direct path (dB): Its level above the cascade in training. None adds no path.
  - Seed: Of the scene, the hardware's errors and the noise.
  - Speed (m/s): The user walks the room's route, or else in a circle.
  - Carrier (Hz): Used only where neither the room nor the configuration has one.
  - Round period (s): The scene's time from one round to the next.
  - Blocked: Blocks the strongest path to the user.
  - Block after round: Blocks it once that round's training is over.
  - Phase noise (Hz): The width of the carrier's line.
  - DC (dB): Against the training's power on a tone.
  - RIS settling (s): Until a new pattern is within 0.1%.
  - Lost samples: Pairs (first, count).
  - Strip tags: No tag leaves the block, as none crosses the air.
  - Pause (s): The least silence before each burst that sets the surface anew.
  - Real time: The output runs by the host's clock, with noise while nothing is sent.
  - Crystal offset (ppm): The transmitter's against the receiver's. It moves carrier and samples.
  - NCO restart (Hz): A synthesiser's tuning error, which gives each burst a phase by its time.
  - Random phase: Each burst gets its own.
  - Spurs: Pairs (offset in Hz, level in dB against the preamble).
  - Converter bits: 0 neither rounds nor clips.
  - Converter headroom (dB): Full scale against the preamble.
  - State phase (deg): The error of the surface's last state against its first, as is State gain.
  - State turn (deg): How much further the last state turns than the first, across the band.
  - State spread: Of each state from element to element, as a ratio such as 0.15.
  - Coupling: The pull of each neighbour on an element, as a ratio such as 0.08.

  Inputs
  - in: The base station's RF chains, with their tags.

  Outputs
  - out: The user's RF chains.
  - truth: Each round's true channel, for the scorer and the dashboard only.

file_format: 1
