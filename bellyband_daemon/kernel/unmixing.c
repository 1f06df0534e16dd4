/* From the waves of two tags to one breathing waveform, alike on every antenna.
 *
 * A breath moves the band's (RSSI, phase) along one line, and hardly moves the reference tag. The
 * body's motion and a person's echo move both tags, in any direction. So what the reference tag
 * predicts is taken off, and the rest is turned to lie along the breath's line. What remains
 * across that line is a gauge of how much of what lies along it is no breath.
 */
#include "kernel.h"

static const float MEMORY_TICKS = 100, AGREEMENT_TICKS = 60, HEARING_TICKS = 6;
/* The reference tag shows a little of each breath, which must not be scaled up and taken off. */
static const float RIDGE = 0.03;
static const float QUIET = 12; /* a band with less power is treated as if it had this much */
static const float JOLT = 15, LEAST_USUAL = 2; /* times the usual power */
static const float NOISE_BAND = 0.2; /* the share of one read's noise that a smoothed wave keeps */
static const float LINE_SAY = 0.5;
/* An echo is common to both tags, so it is learnt sooner and taken off more boldly. */
static const float ECHO_HASTE = 4, ECHO_BOLDNESS = 10, SHARED_ROUNDNESS = 0.8;
static const float ROUND_SHARE = 0.02; /* of a large breath's power, which may lie across it */
static const float LINE_ROUNDNESS = 0.25; /* beyond it, the line is hardly learnt */

typedef float Pair[QUANTITIES];
typedef float Row[TRACKS];
typedef float Swings[MOST_SWINGS];

static void find_covariance(Swings *swings, int count, float *covariance) {
    for (int i = 0; i < count; i++)
        for (int j = 0; j <= i; j++)
            covariance[i * count + j] = covariance[j * count + i] =
                dot(swings[i], swings[j], MOST_SWINGS);
}

/* The variance across the longer axis, of the two quantities from `first` on. */
static float roundness_of(const float *covariance, int width, int first) {
    const float *own = covariance + first * (width + 1);
    float mean = (own[0] + own[width + 1]) / 2, spread = hypotf(own[0] - mean, own[1]);
    return most(mean - spread, 0) / (1 + ROUND_SHARE * (mean + spread));
}

/* Rows that give the band, less its ridge regression on the reference tag. */
static void find_cleaning(Antenna *antenna, Swings swings[TRACKS], float learning,
                          Row cleaning[QUANTITIES]) {
    Unmixer *unmixer = &antenna->unmixer;
    float covariance[TRACKS][TRACKS], total = TINY;
    find_covariance(swings, TRACKS, (float *)covariance);
    for (int i = 0; i < TRACKS; i++) total += covariance[i][i];
    antenna->roundness = roundness_of(*covariance, TRACKS, 0);
    float shared = least(antenna->roundness, roundness_of(*covariance, TRACKS, QUANTITIES));
    float echo = 1 - 1 / (1 + square(shared / SHARED_ROUNDNESS));
    learning = least(learning * (1 + ECHO_HASTE * echo), 1);
    double both[TRACKS][TRACKS];
    for (int i = 0; i < TRACKS; i++)
        for (int j = 0; j < TRACKS; j++) {
            float share = covariance[i][j] / total;
            unmixer->coupling[i][j] += learning * (share - unmixer->coupling[i][j]);
            both[i][j] = unmixer->coupling[i][j] + share;
        }
    double ridge = RIDGE * (both[0][0] + both[1][1] + TINY + QUIET / (total + 1));
    ridge /= 1 + ECHO_BOLDNESS * echo;
    double first = both[2][2] + ridge, second = both[3][3] + ridge, between = both[2][3];
    double determinant = first * second - between * between;
    for (int q = 0; q < QUANTITIES; q++) {
        cleaning[q][RSSI] = q == RSSI;
        cleaning[q][PHASE] = q == PHASE;
        cleaning[q][2] = (between * both[3][q] - second * both[2][q]) / determinant;
        cleaning[q][3] = (between * both[2][q] - first * both[3][q]) / determinant;
    }
}

/* The covariance of the cleaned band. A jolt must not turn the line, so what is far larger than
 * usual counts for little. */
static void find_shape(const Tables *tables, const Unmixer *unmixer, Swings swings[TRACKS],
                       Row cleaning[QUANTITIES], Pair shape[QUANTITIES]) {
    Swings cleaned[QUANTITIES] = {{0}};
    for (int q = 0; q < QUANTITIES; q++)
        add_rows(cleaned[q], MOST_SWINGS, cleaning[q], TRACKS, (float *)swings);
    float usual = unmixer->shape[0][0] + unmixer->shape[1][1] + LEAST_USUAL;
    for (int k = 0; k < MOST_SWINGS; k++) {
        float size = square(cleaned[RSSI][k]) + square(cleaned[PHASE][k]);
        float taming = 1 / (1 + size / (JOLT * usual * tables->learning_shares[k] + TINY));
        for (int q = 0; q < QUANTITIES; q++) cleaned[q][k] *= taming;
    }
    find_covariance(cleaned, QUANTITIES, (float *)shape);
}

/* Rows that give the part along the line, with the least noise, and the part across it. */
static void find_turn(Antenna *antenna, Pair cleaned[QUANTITIES], float learning, Pair turn[2]) {
    Unmixer *unmixer = &antenna->unmixer;
    Pair *shape = unmixer->shape;
    float roundness = roundness_of(*cleaned, QUANTITIES, 0);
    if (unmixer->ticks >= MEMORY_TICKS) learning /= 1 + square(roundness / LINE_ROUNDNESS);
    for (int i = 0; i < QUANTITIES; i++)
        for (int j = 0; j < QUANTITIES; j++)
            shape[i][j] += learning * (cleaned[i][j] - shape[i][j]);
    float angle = atan2f(2 * shape[0][1], shape[0][0] - shape[1][1]) / 2, *line = unmixer->line;
    float sign = copysignf(1, cosf(angle) * line[0] + sinf(angle) * line[1]);
    line[0] = sign * cosf(angle);
    line[1] = sign * sinf(angle);
    turn[ACROSS][0] = -line[1];
    turn[ACROSS][1] = line[0];

    float stray = 0, clearness = 0;
    for (int i = 0; i < QUANTITIES; i++)
        for (int j = 0; j < QUANTITIES; j++)
            stray += turn[ACROSS][i] * cleaned[i][j] * turn[ACROSS][j];
    for (int q = 0; q < QUANTITIES; q++) {
        float noise = NOISE_BAND * noise_of(&antenna->track[q]) + most(stray, 0) + 0.02f;
        turn[ALONG][q] = line[q] / noise;
        clearness += turn[ALONG][q] * line[q];
    }
    for (int q = 0; q < QUANTITIES; q++) turn[ALONG][q] /= clearness;
    float size = sqrtf(most(shape[0][0] + shape[1][1], 0) + TINY);
    unmixer->worth = (unmixer->hearing + 0.01f) * size * clearness;
}

void unmix(const Tables *tables, Antenna *antenna, Wave out[WAVES]) {
    Unmixer *unmixer = &antenna->unmixer;
    float reads = antenna->track[0].reads, heard = least(reads, 1);
    unmixer->ticks = least(unmixer->ticks + heard, MEMORY_TICKS);
    unmixer->hearing += (reads - unmixer->hearing) / HEARING_TICKS;
    float learning = heard / most(unmixer->ticks, 1);

    Wave waves[TRACKS];
    for (int i = 0; i < TRACKS; i++) memcpy(waves[i], antenna->track[i].mean, sizeof(Wave));
    steady(waves);
    Swings swings[TRACKS];
    for (int i = 0; i < TRACKS; i++) project(waves[i], tables->learning, MOST_SWINGS, swings[i]);
    Row cleaning[QUANTITIES];
    Pair cleaned[QUANTITIES], turn[2];
    find_cleaning(antenna, swings, learning, cleaning);
    find_shape(tables, unmixer, swings, cleaning, cleaned);
    find_turn(antenna, cleaned, learning, turn);

    memset(out, 0, BAND_RSSI * sizeof(Wave));
    for (int way = ALONG; way <= ACROSS; way++)
        for (int k = 0; k < TRACKS; k++) {
            float weight =
                turn[way][RSSI] * cleaning[RSSI][k] + turn[way][PHASE] * cleaning[PHASE][k];
            float own = k < QUANTITIES ? 0 : turn[way][k - QUANTITIES];
            for (int i = 0; i < HISTORY; i++) {
                out[way][i] += weight * waves[k][i];
                out[REFERENCE_ALONG + way][i] += own * waves[k][i];
                if (way == ALONG) out[RETURNS][i] += weight * antenna->track[k].returns[i];
            }
        }
    memcpy(out[BAND_RSSI], waves[RSSI], sizeof(Wave));
}

/* Gives each antenna's waves the sign of the best one's. */
void align(const Tables *tables, Antenna *antennas, int count, int best, Wave waves[][WAVES]) {
    Swings lead, own;
    project(waves[best][ALONG], tables->learning, MOST_SWINGS, lead);
    for (int row = 0; row < count; row++) {
        Unmixer *unmixer = &antennas[row].unmixer;
        project(waves[row][ALONG], tables->learning, MOST_SWINGS, own);
        float sizes = dot(own, own, MOST_SWINGS) * dot(lead, lead, MOST_SWINGS);
        float likeness = dot(own, lead, MOST_SWINGS) / sqrtf(sizes + TINY);
        /* One band changes alike from every side, so the lines tend to agree too. */
        const float *line = unmixer->line, *best_line = antennas[best].unmixer.line;
        likeness += LINE_SAY * (line[0] * best_line[0] + line[1] * best_line[1]);
        unmixer->agreement += (likeness - unmixer->agreement) / AGREEMENT_TICKS;
        if (unmixer->agreement >= 0) continue;
        unmixer->agreement *= -1;
        for (int q = 0; q < QUANTITIES; q++) unmixer->line[q] *= -1;
        for (int i = 0; i < HISTORY; i++) antennas[row].ring.lift[i] *= -1;
        for (int wave = 0; wave < BAND_RSSI; wave++)
            for (int i = 0; i < HISTORY; i++) waves[row][wave][i] *= -1;
    }
}
