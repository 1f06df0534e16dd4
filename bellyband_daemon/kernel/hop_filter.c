/* A Kalman filter that tells a tag's movement from the offsets of the channels it is read on.
 *
 * A cell measures  wave(t) + level + offset[channel] + noise.
 *
 * - The wave is a sum of oscillators, which `dsp/oscillators.py` designs.
 * - The level is a random walk that all channels share: fading, and where the body lies.
 * - The offsets barely change, until the reads say that they have.
 *
 * Slopes within a dwell, continuity across hops and returns to a channel all count, each by its
 * worth. Every variance follows the corrections that the reads force, so none is tuned to a band.
 */
#include "kernel.h"

/* Variances, in units of about one read's noise. */
static const float FIRST_POWER = 2, MOST_POWER = 300;
static const float LEAST_POWER[OSCILLATORS] = {0.6, 0.9, 0.2, 1.5};
/* While the offsets are young, a faint breath would be lost to them unless it has more room. */
static const float YOUNG_POWER[OSCILLATORS] = {1, 4, 0, 2}, YOUTH_MEMORY = 0.985;
static const float FIRST_OFFSET[QUANTITIES] = {12, 1000}; /* about a dB; and arbitrary */
static const float FIRST_LEVEL = 400, OFFSET_DRIFT = 3e-4;
static const float SHARED_NOISE[QUANTITIES] = {0.15, 0.05}; /* that no averaging takes out */
static const float WORN_OUT = 3000; /* level and offsets are known as a sum; then rounding tells */

/* Beyond CALM_POWER in the quickest oscillator, the body is being thrown about. Some of the excess
 * then moves the level, and some differs between channels, which must not be taken for offsets. */
enum { QUICKEST = 2 };
static const float CALM_POWER = 30, STORM_LEVEL = 0.1, STORM_NOISE = 0.05;
static const float MOST_SLIPS = 2.5, SLIP_MEMORY = 0.985;
static const float CALM_SCATTER = 6, MOST_MISFITS = 10;

/* How the variances follow the surprise, which is 1 on average while they are right. */
static const float ADAPTATION = 0.15, MOST_SURPRISE = 30, NOISE_MEMORY = 0.98;
static const float HASTE = 0.7, HASTY_POWER = 15; /* a large power must end with its cause */
static const float SURPRISE_MEMORY = 0.8, USUAL_SURPRISE = 1.55;
static const float MOST_OFFSET_SURPRISE = 3; /* only a lasting one loosens them, not a wriggle's */
static const float LOOSENING = 0.4, MOST_LOOSENING = 0.5;
static const float LOOSENING_BY_SHIFT = 0.3;

typedef float Hindsight[STATES][REVISED];

/* A cell's row of the observation matrix: two samples of the wave, the level and one offset. */
typedef struct {
    int knot, offset;
    float later_share;
} Sight;

static Sight sight_of(const Cell *cell) {
    float place = KNOTS - 1 - cell->age;
    int knot = least(place, KNOTS - 2);
    return (Sight){knot, MOVING + cell->channel, place - knot};
}

/* The sight times a matrix of STATES rows. */
static inline void observe(Sight sight, const float *matrix, int width, float *restrict out) {
    const float *knot = matrix + sight.knot * width;
    for (int i = 0; i < width; i++)
        out[i] = (1 - sight.later_share) * knot[i] + sight.later_share * knot[width + i] +
                 matrix[LEVEL * width + i] + matrix[sight.offset * width + i];
}

static float storm_of(const Track *track) { return most(track->power[QUICKEST] - CALM_POWER, 0); }

static void forget_correlations(Antenna *antenna, int index) {
    Track *track = &antenna->track[index];
    memset(track->covariance, 0, sizeof track->covariance);
    if (index < QUANTITIES) memset(antenna->hindsight[index], 0, sizeof(Hindsight));
    for (int i = KNOTS; i < LEVEL; i++) track->covariance[i][i] = track->power[(i - KNOTS) / 2];
    track->covariance[LEVEL][LEVEL] = FIRST_LEVEL;
    for (int i = MOVING; i < STATES; i++)
        track->covariance[i][i] = track->offset_variance[i - MOVING];
}

static void forget_offsets(Antenna *antenna, int index) {
    Track *track = &antenna->track[index];
    track->slips = 0;
    for (int i = 0; i < OSCILLATORS; i++) track->power[i] = FIRST_POWER;
    for (int i = 0; i < CHANNELS; i++) {
        track->met[i] = 0;
        track->offset_variance[i] = FIRST_OFFSET[index % QUANTITIES];
    }
    forget_correlations(antenna, index);
}

void start_tag(Antenna *antenna, int tag) {
    for (int index = tag * QUANTITIES; index < (tag + 1) * QUANTITIES; index++) {
        Track *track = memset(&antenna->track[index], 0, sizeof(Track));
        track->squares = track->freedom = 3;
        forget_offsets(antenna, index);
    }
}

void start_hop_filter(Antenna *antenna) {
    for (int tag = 0; tag < TAGS; tag++) start_tag(antenna, tag);
    memset(antenna->spectrum, 0, sizeof antenna->spectrum);
    antenna->youth = 1;
    antenna->misfits = 0;
}

/* Go on from stored numbers, which may be unsound, and whose offsets may have drifted. */
void resume_hop_filter(Antenna *antenna, float drift) {
    antenna->youth = 0;
    for (int index = 0; index < TRACKS; index++) {
        Track *track = &antenna->track[index];
        track->squares = most(track->squares, 0);
        track->freedom = most(track->freedom, 0.01);
        for (int i = 0; i < OSCILLATORS; i++)
            track->power[i] = least(most(track->power[i], LEAST_POWER[i]), MOST_POWER);
        for (int i = 0; i < CHANNELS; i++)
            track->offset_variance[i] = fabsf(track->offset_variance[i]) + drift;
        forget_correlations(antenna, index);
    }
}

/* Hand a large shift from the wave to the level, which changes no sum and no shape.
 * An oscillator would swing it back by half a turn in a tick, and phase could not tell. */
static void recentre(Antenna *antenna, int index) {
    Track *track = &antenna->track[index];
    float shift = track->mean[HISTORY - 1];
    track->slips *= SLIP_MEMORY;
    if (fabsf(shift) <= HALF_TURN / 3) return;
    for (int i = 0; i < HISTORY; i++) track->mean[i] -= shift;
    memset(track->mean + HISTORY, 0, 2 * OSCILLATORS * sizeof(float));
    track->mean[PAST + LEVEL] += shift;
    if (index % QUANTITIES != PHASE) return;
    /* The body has moved, and with it the rays off the walls, which are part of every offset. */
    for (Track *own = track - PHASE; own <= track; own++)
        for (int i = MOVING; i < STATES; i++) own->covariance[i][i] += LOOSENING_BY_SHIFT;
    /* Offsets learnt in a storm can wind by half a turn round the cycle of hops, and would never
     * unwind. The wave then keeps slipping although all is calm. */
    track->slips += !storm_of(track);
    if (track->slips > MOST_SLIPS) forget_offsets(antenna, index);
}

static const Dynamics *tuned(const Tables *tables, const Antenna *antenna) {
    int best = 0;
    float strongest = -1;
    for (int i = 0; i < PACES; i++) {
        float power = antenna->spectrum[RSSI][i] + antenna->spectrum[PHASE][i];
        if (power * tables->tuned_to[i].tilt > strongest) {
            strongest = power * tables->tuned_to[i].tilt;
            best = i;
        }
    }
    return &tables->tuned_to[best];
}

/* The transition, times the moving rows of a matrix. */
static void move_rows(const Dynamics *dynamics, float *matrix, int width) {
    float moved[MOVING * REVISED];
    memset(moved, 0, MOVING * width * sizeof(float));
    for (int i = 0; i < MOVING; i++) {
        const float *weights = dynamics->transition[i];
        int first = 0, end = MOVING; /* most of a row is zero */
        while (first < end && !weights[first]) first++;
        while (first < end && !weights[end - 1]) end--;
        add_rows(moved + i * width, width, weights + first, end - first, matrix + first * width);
    }
    memcpy(matrix, moved, MOVING * width * sizeof(float));
}

static void predict_hindsight(const Dynamics *dynamics, const Track *track, Hindsight hindsight) {
    for (int i = 0; i < STATES; i++) {
        memmove(hindsight[i], hindsight[i] + STEP, (REVISED - STEP) * sizeof(float));
        memcpy(hindsight[i] + REVISED - STEP, track->covariance[i], STEP * sizeof(float));
    }
    move_rows(dynamics, hindsight[0], REVISED);
}

static void predict(const Dynamics *dynamics, Track *track) {
    float moved[MOVING] = {0}, corner[MOVING][PANEL] = {{0}};
    for (int i = 0; i < MOVING; i++)
        for (int j = 0; j < MOVING; j++)
            moved[i] += dynamics->transition[i][j] * track->mean[PAST + j];
    memmove(track->mean, track->mean + STEP, PAST * sizeof(float));
    memcpy(track->mean + PAST, moved, sizeof moved);

    float (*covariance)[STATES] = track->covariance;
    move_rows(dynamics, covariance[0], STATES);
    for (int i = 0; i < MOVING; i++)
        for (int j = 0; j < MOVING; j++) corner[i][j] = covariance[j][i];
    move_rows(dynamics, corner[0], PANEL);
    for (int i = 0; i < MOVING; i++) {
        for (int k = 0; k < OSCILLATORS; k++)
            for (int j = 0; j < MOVING; j++)
                corner[i][j] += track->power[k] * dynamics->shocks[k][i][j];
        memcpy(covariance[i], corner[i], MOVING * sizeof(float));
    }
    for (int i = 0; i < MOVING; i++)
        for (int j = i + 1; j < STATES; j++) covariance[j][i] = covariance[i][j];

    float excess = most(track->surprise - USUAL_SURPRISE, 0);
    float loosening = least(LOOSENING * excess * least(track->doubt + 0.1f, 3), MOST_LOOSENING);
    for (int i = MOVING; i < STATES; i++) covariance[i][i] += OFFSET_DRIFT + loosening;
    covariance[LEVEL][LEVEL] += STORM_LEVEL * storm_of(track);
}

/* A first read sets the level, or a channel's phase offset, so that nothing wraps. */
static void meet(Track *track, int quantity, const Cells *cells) {
    float *state = track->mean + PAST;
    for (const Cell *cell = cells->cell; cell < cells->cell + cells->count; cell++) {
        if (track->met[cell->channel]) continue;
        track->met[cell->channel] = 1;
        if (quantity == PHASE) state[MOVING + cell->channel] = cell->mean[PHASE] - state[LEVEL];
        else if (!state[LEVEL]) state[LEVEL] = cell->mean[RSSI];
    }
}

static void learn_noise(Track *track, int quantity, const Cells *cells) {
    float wildest = 6 * noise_of(track) + 2; /* one wild read must not count */
    track->squares = NOISE_MEMORY * track->squares + 0.01f;
    track->freedom = NOISE_MEMORY * track->freedom + 0.01f;
    track->reads = 0;
    for (const Cell *cell = cells->cell; cell < cells->cell + cells->count; cell++) {
        track->squares += least(cell->scatter[quantity], wildest * (cell->count - 1));
        track->freedom += cell->count - 1;
        track->reads += cell->count;
    }
}

/* The square of these states' corrections, over what was expected of it. */
static float surprise_in(const float *corrections, const float *expected, int first, int end) {
    float found = 1e-6, due = 1e-6;
    for (int i = first; i < end; i++) {
        found += square(corrections[i]);
        due += expected[i];
    }
    return least(found / due, MOST_SURPRISE);
}

static void adapt(Track *track, const Cells *cells, const float *corrections,
                  const float *expected, float youth) {
    for (int i = 0; i < OSCILLATORS; i++) {
        float power = track->power[i];
        float surprise = surprise_in(corrections, expected, KNOTS + 2 * i, KNOTS + 2 * i + 2);
        power *= 1 + (ADAPTATION + HASTE * power / (power + HASTY_POWER)) * (surprise - 1);
        track->power[i] = least(most(power, LEAST_POWER[i] + YOUNG_POWER[i] * youth), MOST_POWER);
    }
    float in_offsets = surprise_in(corrections, expected, MOVING, STATES);
    in_offsets = least(in_offsets, MOST_OFFSET_SURPRISE);
    track->surprise += (1 - SURPRISE_MEMORY) * (in_offsets - track->surprise);

    for (int i = MOVING; i < STATES; i++)
        track->offset_variance[i - MOVING] =
            most(track->covariance[i][i] + track->covariance[LEVEL][i], OFFSET_DRIFT);
    float doubt = 0.01f * track->doubt;
    for (int a = 0; a < cells->count; a++) doubt += track->offset_variance[cells->cell[a].channel];
    track->doubt = doubt / (cells->count + 0.01f);
}

/* What each cell says that was not expected. */
static void find_news(const Track *track, int quantity, const Cells *cells, float news[CELLS]) {
    const float *state = track->mean + PAST;
    float before = 0;
    for (int a = cells->count - 1; a >= 0; a--) {
        float expected;
        observe(sight_of(&cells->cell[a]), state, 1, &expected);
        news[a] = cells->cell[a].mean[quantity] - expected;
        /* Phase is known modulo half a turn, so it is taken as near as can be to the last. */
        if (quantity == PHASE) news[a] = before + wrapped(news[a] - before);
        before = news[a];
    }
}

/* Each cell is first whitened against those before it, by the Cholesky factor of their covariance.
 * The update is then exactly symmetric, and single precision is enough. */
static void correct(Track *track, float (*hindsight)[REVISED], int quantity, const Cells *cells,
                    float youth) {
    float news[CELLS], gain[CELLS][STATES], past_gain[CELLS][REVISED], weights[CELLS];
    find_news(track, quantity, cells, news);
    for (int a = 0; a < cells->count; a++) {
        Sight sight = sight_of(&cells->cell[a]);
        for (int b = 0; b < a; b++) {
            observe(sight, gain[b], 1, &weights[b]);
            weights[b] = -weights[b];
            news[a] += weights[b] * news[b];
        }
        observe(sight, track->covariance[0], STATES, gain[a]);
        add_rows(gain[a], STATES, weights, a, gain[0]);
        float spread, noise = noise_of(track) / cells->cell[a].count + SHARED_NOISE[quantity];
        observe(sight, gain[a], 1, &spread);
        float scale = 1 / sqrtf(spread + noise + STORM_NOISE * storm_of(track));
        news[a] *= scale;
        for (int i = 0; i < STATES; i++) gain[a][i] *= scale;
        if (!hindsight) continue;
        observe(sight, hindsight[0], REVISED, past_gain[a]);
        add_rows(past_gain[a], REVISED, weights, a, past_gain[0]);
        for (int i = 0; i < REVISED; i++) past_gain[a][i] *= scale;
    }

    float corrections[STATES] = {0}, expected[STATES] = {0};
    add_rows(corrections, STATES, news, cells->count, gain[0]);
    if (hindsight)
        add_rows(track->mean + PAST - REVISED, REVISED, news, cells->count, past_gain[0]);
    for (int i = 0; i < STATES; i++) {
        track->mean[PAST + i] += corrections[i];
        for (int a = 0; a < cells->count; a++) {
            weights[a] = -gain[a][i];
            expected[i] += square(gain[a][i]);
        }
        add_rows(track->covariance[i], STATES, weights, cells->count, gain[0]);
        if (hindsight) add_rows(hindsight[i], REVISED, weights, cells->count, past_gain[0]);
    }
    learn_noise(track, quantity, cells);
    adapt(track, cells, corrections, expected, youth);
}

/* A new posture can change every offset. Starting afresh is then quicker than mending.
 * The sign is phase that leaps from hop to hop, although within each cell it lies still. */
static void give_up_misfit(Antenna *antenna, const Cells *band, bool stormy) {
    float freedom = 0, scatter = 0;
    for (int a = 0; a < band->count; a++) {
        freedom += band->cell[a].count - 1;
        scatter += band->cell[a].scatter[PHASE];
    }
    bool leaping = stormy && antenna->track[PHASE].surprise > USUAL_SURPRISE;
    bool misfit = leaping && scatter <= CALM_SCATTER * freedom;
    antenna->misfits = most(antenna->misfits + (misfit ? 1 : -1), 0);
    if (antenna->misfits >= MOST_MISFITS) start_hop_filter(antenna);
}

void step_hop_filter(const Tables *tables, Antenna *antenna, const Cells cells[TAGS]) {
    const Dynamics *dynamics = tuned(tables, antenna);
    bool stormy = storm_of(&antenna->track[PHASE]);
    antenna->youth *= YOUTH_MEMORY;
    for (int index = 0; index < TRACKS; index++) {
        Track *track = &antenna->track[index];
        int tag = index / QUANTITIES, quantity = index % QUANTITIES;
        float (*hindsight)[REVISED] = tag == BAND ? antenna->hindsight[quantity] : NULL;
        recentre(antenna, index);
        if (hindsight) predict_hindsight(dynamics, track, hindsight);
        predict(dynamics, track);
        compare_visits(track, quantity, &cells[tag]);
        meet(track, quantity, &cells[tag]);
        correct(track, hindsight, quantity, &cells[tag], antenna->youth);
        if (track->covariance[LEVEL][LEVEL] > WORN_OUT) forget_correlations(antenna, index);
    }
    give_up_misfit(antenna, &cells[BAND], stormy);
    for (int q = 0; q < QUANTITIES; q++)
        power_by_pace(antenna->track[q].mean, tables->quadratures[LONG], antenna->spectrum[q]);
}
