/* Programs of several processes, and with quiet stretches, whose heaps are known. The first
 * argument names one. Blocks are written in full. */
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    BLOCK_BYTES = 16 * 1024 - 16,
    BLOCKS_PER_MIB = 64,
    MOST_BLOCKS = 256 * BLOCKS_PER_MIB,
    REST_US = 1300000,
};

static char *blocks[MOST_BLOCKS];
static int held;
static char **words;

static void take(int mib)
{
    for (int i = 0; i < mib * BLOCKS_PER_MIB; i++)
        blocks[held++] = memset(malloc(BLOCK_BYTES), 1, BLOCK_BYTES);
}

static void give(int mib)
{
    for (int i = 0; i < mib * BLOCKS_PER_MIB; i++)
        free(blocks[--held]);
}

static void churn(int calls)
{
    for (int i = 0; i < calls / 2; i++)
        free(malloc(100));
}

static void wait_for_all(void)
{
    while (wait(NULL) > 0)
        continue;
}

static void retitle(const char *title)
{
    size_t room = strlen(words[0]) + 1 + strlen(words[1]);
    memset(words[0], 0, room);
    memcpy(words[0], title, strnlen(title, room));
}

/* The master's 32 MiB are shared with 4 workers, which peak at 16 MiB each and settle at 4. They
 * make no call while they rest, and are then killed. */
static void prefork(void)
{
    pid_t workers[4];
    int ready[2];
    char byte = 0;
    take(32);
    if (pipe(ready) != 0)
        abort();
    for (int i = 0; i < 4; i++) {
        if ((workers[i] = fork()) != 0)
            continue;
        retitle("shop: worker <b>'$x'");
        churn(20000);
        take(16);
        if (write(ready[1], &byte, 1) != 1)
            abort();
        sigset_t go;
        sigemptyset(&go);
        sigaddset(&go, SIGUSR1);
        sigwait(&go, &(int){0});
        give(12);
        pause();
    }
    for (int i = 0; i < 4; i++) {
        if (read(ready[0], &byte, 1) != 1)
            abort();
    }
    usleep(50000);
    for (int i = 0; i < 4; i++)
        kill(workers[i], SIGUSR1);
    usleep(REST_US + 300000);
    for (int i = 0; i < 4; i++) {
        kill(workers[i], SIGTERM);
        usleep(30000);
    }
    wait_for_all();
}

/* Three children of 16 MiB, never two at once. */
static void in_turn(void)
{
    for (int i = 0; i < 3; i++) {
        if (fork() == 0) {
            take(16);
            _exit(0);
        }
        wait_for_all();
        usleep(50000);
    }
}

/* A thread forks. The child frees 8 of its parent's 24 MiB and resizes a block; the grandchild
 * frees 8 more. */
static void *inherit_on_thread(void *unused)
{
    take(12);
    if (fork() == 0) {
        give(8);
        blocks[0] = realloc(blocks[0], (size_t)2 * BLOCK_BYTES);
        if (fork() == 0) {
            give(8);
            free(blocks[0]);
            _exit(0);
        }
        wait_for_all();
        _exit(0);
    }
    wait_for_all();
    return unused;
}

static void inherit(void)
{
    pthread_t thread;
    take(12);
    pthread_create(&thread, NULL, inherit_on_thread, NULL);
    pthread_join(thread, NULL);
}

/* The parent ends at once, and leaves its 16 MiB to the child. */
static void daemon_(void)
{
    take(16);
    if (fork() != 0)
        return;
    churn(20000);
    usleep(REST_US);
}

static void *nothing(void *unused)
{
    churn(2);
    return unused;
}

/* A burst, then a call now and then, then a shutdown of few calls. */
static void trickle(void)
{
    take(8);
    churn(400000);
    for (int i = 0; i < 5; i++) {
        usleep(REST_US / 5);
        churn(2);
    }
    give(8);
}

static void threaded(void)
{
    pthread_t thread;
    pthread_create(&thread, NULL, nothing, NULL);
    pthread_join(thread, NULL);
    take(1);
}

/* Four buffers of 16 MiB, of which 2, 4, 0 and 16 are written; the second then grows. */
static void reserve(void)
{
    const size_t mib = 1 << 20;
    static const size_t written[] = {2, 4, 0, 16};
    for (size_t i = 0; i < 4; i++)
        blocks[i] = memset(malloc(16 * mib), 1, written[i] * mib);
    blocks[1] = memset(realloc(blocks[1], 32 * mib), 1, 8 * mib);
    for (size_t i = 0; i < 4; i++)
        free(blocks[i]);
}

static void note_signal(int unused)
{
    (void)unused;
}

/* On SIGTERM it peaks, frees its heap, and then lingers. */
static void slow_shutdown(void)
{
    signal(SIGTERM, note_signal);
    take(8);
    churn(20000);
    pause();
    take(32);
    give(40);
    usleep(REST_US);
}

static void early_rest(void)
{
    churn(2);
    usleep(REST_US);
    churn(20000);
}

/* Most of its calls come before the rest, and most of its memory after. */
static void late_growth(void)
{
    churn(20000);
    usleep(REST_US);
    take(16);
}

static void busy_parent(void)
{
    take(16);
    for (int i = 0; i < 100; i++) {
        if (fork() == 0) {
            churn(2);
            _exit(0);
        }
        churn(2000);
        wait_for_all();
    }
}

static void many(void)
{
    take(4);
    for (int i = 0; i < 200; i++) {
        if (fork() == 0) {
            give(1);
            churn(200);
            usleep(300000);
            _exit(0);
        }
    }
    wait_for_all();
}

int main(int count, char **arguments)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } programs[] = {{"prefork", prefork},         {"in-turn", in_turn},
                    {"inherit", inherit},         {"daemon", daemon_},
                    {"trickle", trickle},         {"many", many},
                    {"threaded", threaded},       {"early-rest", early_rest},
                    {"reserve", reserve},         {"late-growth", late_growth},
                    {"busy-parent", busy_parent}, {"slow-shutdown", slow_shutdown}};
    sigset_t go;
    sigemptyset(&go);
    sigaddset(&go, SIGUSR1);
    sigprocmask(SIG_BLOCK, &go, NULL);
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0); /* so that only what is written is resident */
    words = arguments;
    for (size_t i = 0; count > 1 && i < sizeof programs / sizeof *programs; i++) {
        if (strcmp(arguments[1], programs[i].name) == 0) {
            programs[i].run();
            return 0;
        }
    }
    return 2;
}
