/* The front end: from one patient's reads to waveforms, and the clues that the network weighs.
 *
 *     cells -> hop filter -> jolts -> unmixing -> ring -> clues
 *
 * It allocates nothing and keeps nothing. All state is the caller's, and so are the tables, which
 * `dsp/tables.py` designs in numpy.
 *
 * RSSI and phase are the two parts of the logarithm of one complex number, so they share a unit,
 * in which an echo goes round a circle. One UNIT of either is about the noise of one read.
 */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#define EXPORTED __attribute__((visibility("default")))

#define UNIT 0.03 /* in radians and in nepers: 0.26 dB */
#define TINY 1e-6f
#define HALF_TURN ((float)(M_PI / UNIT))

enum {
    SAMPLE_RATE_HZ = 10,
    STEP = 5,      /* samples in one tick */
    REACH = 9,     /* samples: a read that is older when its tick is run is left out */
    HISTORY = 260, /* samples of a wave that are kept */
    CHANNELS = 53, /* numbers are taken modulo this prime, which keeps 50 even steps apart */
    CELLS = 9,     /* of one tag in one tick: five tenths, three hops and a late one */
    PACES = 48,
    MOST_ANTENNAS = 8,
};

enum { BAND, REFERENCE, TAGS };
enum { RSSI, PHASE, QUANTITIES };
enum { TRACKS = TAGS * QUANTITIES };

/* A track's state: the wave's newest samples, two numbers for each oscillator, the level, and
 * each channel's offset. All but the offsets move. */
enum {
    OSCILLATORS = 4,
    KNOTS = REACH + 1,
    LEVEL = KNOTS + 2 * OSCILLATORS,
    MOVING = LEVEL + 1,
    STATES = MOVING + CHANNELS,
    PAST = HISTORY - KNOTS,
    REVISED = 144, /* past samples that later reads still improve: over a cycle of hops */
};

/* BAND_RSSI has nothing taken off. */
enum { ALONG, ACROSS, REFERENCE_ALONG, REFERENCE_ACROSS, RETURNS, BAND_RSSI, OFF_RING, WAVES };
typedef float Wave[HISTORY];

enum { LONG, MIDDLE, SHORT, WINDOWS };
enum {
    PLANES = 18, /* the last two are the antennas' own spectra */
    SPANS = 4,
    SPAN_GAUGES = 8,
    ANTENNA_GAUGES = 34,
    SUMMED_GAUGES = 4, /* the last ones add up over antennas; the others are averaged */
};

typedef struct {
    float planes[PLANES][PACES];
    float by_span[SPANS][SPAN_GAUGES];
    float antenna[ANTENNA_GAUGES];
} Clues;

typedef struct {
    double group;    /* the antenna's row times TAGS, plus the tag */
    double offset_s; /* from the end of the tick, so 0 or less */
    double channel, rssi_dbm, phase_rad, doppler_hz;
} Read;

/* The reads of one tag, on one channel, within one tenth of a second. */
typedef struct {
    int channel;
    float count, age; /* in samples */
    float mean[QUANTITIES];
    float scatter[QUANTITIES]; /* the sum of squares about the mean */
    float doppler_hz;
} Cell;

typedef struct {
    int count;
    Cell cell[CELLS]; /* newest first */
} Cells;

/* The hop filter of one quantity, of one tag, on one antenna. */
typedef struct {
    float mean[PAST + STATES]; /* past samples of the wave, and then the state */
    float covariance[STATES][STATES];
    float power[OSCILLATORS];
    float squares, freedom;          /* of reads about their cells' means */
    float surprise;                  /* how much more than expected the offsets lately changed */
    float doubt;                     /* the variance of the offsets that were last used */
    float offset_variance[CHANNELS]; /* less the part that the level would cancel */
    float met[CHANNELS];             /* 1 once it has been read */
    float slips;                     /* how often it was lately recentred for no good reason */
    float reads;                     /* in the last tick */
    float visited[CHANNELS];         /* what it read on its latest visit */
    /* The present visit: its channel, its reads so far, and what the one before it read. */
    float channel, visit_reads, earlier;
    Wave returns;         /* each reading, less that of its channel's last visit */
    float change;         /* the recent power of that difference */
} Track;

typedef struct {
    float coupling[TRACKS][TRACKS];      /* their usual covariance, as shares of its trace */
    float shape[QUANTITIES][QUANTITIES]; /* the band's, once the reference is taken off */
    float line[QUANTITIES];              /* the direction of a breath */
    float ticks;
    float hearing;   /* recent reads of the band in a tick */
    float agreement; /* its likeness to the antenna that hears best */
    float worth;     /* its weight among the antennas */
} Unmixer;

typedef struct {
    float offsets[QUANTITIES][CHANNELS];
    Wave plain[QUANTITIES]; /* the band's readings, less those offsets */
    Wave reads;             /* in each sample */
    Wave lift, sight;       /* the breath is the first over the second */
    float radius, scatter;
    float facing; /* the mean share of a breath's power that leads off the ring */
} Ring;

typedef struct {
    Track track[TRACKS];
    Unmixer unmixer;
    Ring ring;
    float hindsight[QUANTITIES][STATES][REVISED]; /* the band's states against its past samples */
    float spectrum[QUANTITIES][PACES];            /* of the band */
    float roundness;                              /* the band's variance across its longer axis */
    float youth;
    float misfits; /* ticks in which the offsets seemed all wrong, less those when they did not */
} Antenna;

/* A matrix of HISTORY rows, cut into panels of columns. Most of a panel's rows are zero. */
enum { PANEL = 24, MOST_SWINGS = 4 * PANEL };
typedef struct {
    int first_row, end_row;
    float rows[HISTORY][PANEL];
} Panel;

typedef struct {
    float transition[MOVING][MOVING];          /* over one tick */
    float shocks[OSCILLATORS][MOVING][MOVING]; /* the covariance that unit power adds */
    float tilt;                                /* this pace's weight when one is chosen */
} Dynamics;

typedef struct {
    Dynamics tuned_to[PACES];
    Panel quadratures[WINDOWS][2 * PACES / PANEL]; /* each pace's cosine, then each one's sine */
    /* Each gives a wave's swings, whose products add up to its covariance over some seconds. */
    Panel learning[MOST_SWINGS / PANEL], gauging[MOST_SWINGS / PANEL];
    float learning_shares[MOST_SWINGS];     /* of the whole, for each swing */
    float span_weights[SPANS][MOST_SWINGS]; /* on the products of `gauging` */
    Wave recent_mean;
} Tables;

void summarise(Read *reads, int count, int groups, Cells *cells);

void start_tag(Antenna *antenna, int tag);
void start_hop_filter(Antenna *antenna);
void resume_hop_filter(Antenna *antenna, float drift);
void step_hop_filter(const Tables *tables, Antenna *antenna, const Cells cells[TAGS]);

void compare_visits(Track *track, int quantity, const Cells *cells);

void steady(Wave waves[TRACKS]);
void unmix(const Tables *tables, Antenna *antenna, Wave waves[WAVES]);
void align(const Tables *tables, Antenna *antennas, int count, int best, Wave waves[][WAVES]);

void start_ring(Antenna *antenna);
void step_ring(Antenna *antenna, const Cells *cells);
void merge_rings(const Antenna *antennas, int count, const float *weights, Wave off_ring);

void gauge_antenna(const Antenna *antenna, float gauges[ANTENNA_GAUGES]);
void measure(const Tables *tables, Wave waves[WAVES], Clues *clues);

/* out += the sum of `count` rows, each times its weight. `width` is a multiple of PANEL. */
void add_rows(float *out, int width, const float *weights, int count, const float *rows);
void add_scaled(float *sums, float weight, const float *terms, int count);
void blur(Wave wave);
void project(const Wave wave, const Panel *panels, int width, float *out);
void power_by_pace(const Wave wave, const Panel *quadratures, float power[PACES]);
float dot(const float *first, const float *second, int count);
enum { MOST_TERMS = 4 };
void invert(double matrix[MOST_TERMS][MOST_TERMS], int count);

static inline float least(float a, float b) { return a < b ? a : b; }
static inline float most(float a, float b) { return a > b ? a : b; }
static inline float square(float x) { return x * x; }
static inline float wrapped(float phase) { return phase - HALF_TURN * rintf(phase / HALF_TURN); }
static inline float apart(int quantity, float later, float earlier) {
    return quantity == PHASE ? wrapped(later - earlier) : later - earlier;
}
static inline float noise_of(const Track *track) { return track->squares / track->freedom; }
