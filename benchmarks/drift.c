/* A threaded service under a load that drifts, for any allocator under LD_PRELOAD.
 *
 * usage: drift MINUTES [SPEED]
 * Twelve threads serve requests, of which some are large, and share a cache with random eviction
 * and a few sessions that last for minutes. In each ten minutes the cache's sizes wander from 64
 * bytes to 32 KiB and back, and its budget from 48 to 144 MiB; threads end and are replaced; and
 * each minute ends with 5 s of rest. SPEED makes that clock run so many times faster.
 * Prints, for each minute, the mean of live and of anonymous MiB, and their ratio. */
#include "benchmarks/bench.h"

#include <math.h>
#include <stdbool.h>
#include <unistd.h>

enum {
    THREADS = 12,
    REQUESTS_PER_LIFE = 20000,
    MOST_ENTRIES = 1 << 21,
    SESSIONS = 50000,
    MOST_SCRATCH = 20000,
    SAMPLES_PER_MINUTE = 120
};

static double began, speed = 1;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static size_t **entries, **sessions;
static size_t entry_count, cached;

static double minutes(void)
{
    return (seconds() - began) * speed / 60;
}

/* From 0 to 1 and back, so many times in ten minutes. */
static double wave(double times)
{
    return (1 - cos(minutes() * times * M_PI / 5)) / 2;
}

static void store(uint64_t *dice)
{
    size_t least = (size_t)(64 * pow(256, wave(1)));
    size_t budget = (size_t)((48 + 96 * wave(3)) * MIB);
    for (size_t stored = 0; stored < 12 * KIB;) {
        size_t *entry = take(least + random_below(dice, least));
        stored += *entry;
        pthread_mutex_lock(&lock);
        entries[entry_count++] = entry;
        for (cached += *entry; cached > budget || entry_count == MOST_ENTRIES;) {
            size_t **victim = &entries[random_below(dice, entry_count)];
            cached -= **victim;
            give(*victim);
            *victim = entries[--entry_count];
        }
        pthread_mutex_unlock(&lock);
    }
}

static void serve(uint64_t *dice, size_t **scratch)
{
    size_t count = random_below(dice, 500) ? 1 + random_below(dice, 100) : MOST_SCRATCH;
    for (size_t i = 0; i < count; i++)
        scratch[i] = take(16 + random_below(dice, (size_t)32 << random_below(dice, 8)));
    store(dice);
    size_t *session = take(32 + random_below(dice, 400));
    pthread_mutex_lock(&lock);
    size_t **slot = &sessions[random_below(dice, SESSIONS)];
    give(*slot);
    *slot = session;
    pthread_mutex_unlock(&lock);
    while (count)
        give(scratch[--count]);
}

static void *work(void *seed)
{
    uint64_t dice = (uintptr_t)seed;
    size_t **scratch = pointer_table(MOST_SCRATCH);
    for (size_t left = random_below(&dice, REQUESTS_PER_LIFE); left > 0; left--) {
        do
            usleep((unsigned)((double)random_below(&dice, 48000) / speed));
        while (fmod(minutes(), 1) > 55.0 / 60);
        serve(&dice, scratch);
    }
    munmap(scratch, MOST_SCRATCH * sizeof *scratch);
    pthread_detach(start_thread(work, (void *)dice));
    return NULL;
}

int main(int argc, char **argv)
{
    long length = argc == 2 || argc == 3 ? strtol(argv[1], NULL, 10) : 0;
    speed = argc == 3 ? strtod(argv[2], NULL) : 1;
    if (length < 1 || !(speed >= 1)) {
        fputs("usage: drift MINUTES [SPEED]\n", stderr);
        return 2;
    }
    began = seconds();
    entries = pointer_table(MOST_ENTRIES);
    sessions = pointer_table(SESSIONS);
    for (uintptr_t i = 0; i < THREADS; i++)
        pthread_detach(start_thread(work, (void *)(i + 1)));
    for (long minute = 1; minute <= length; minute++) {
        double live_sum = 0;
        double resident_sum = 0;
        int samples = 0;
        do {
            usleep((unsigned)(60e6 / (double)SAMPLES_PER_MINUTE / speed));
            live_sum += (double)live / MIB;
            resident_sum += status_mib("RssAnon:");
            samples++;
        } while (minutes() < (double)minute);
        printf("%ld %.1f %.1f %.3f\n", minute, live_sum / samples, resident_sum / samples,
               resident_sum / live_sum);
        fflush(stdout);
    }
    _exit(0);
}
