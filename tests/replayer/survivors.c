/* Programs whose waste has a known cause. The first argument names one. */
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define SITE __attribute__((noinline)) static

enum {
    ROWS = 200000,
    ROW_BYTES = 48,
    REQUESTS = 40000,
    REQUEST_BYTES = 200,
    REQUESTS_PER_SESSION = 20,
};

static void *rows[ROWS], *requests[REQUESTS];

SITE void add_row(int i)
{
    rows[i] = memset(malloc(ROW_BYTES), 1, ROW_BYTES);
}

SITE void begin_request(int i, size_t bytes)
{
    requests[i] = memset(malloc(bytes), 1, bytes);
}

SITE void remember_session(void)
{
    memset(malloc(REQUEST_BYTES), 1, REQUEST_BYTES);
}

SITE void *serve(void *unused)
{
    for (int i = 0; i < REQUESTS; i++) {
        begin_request(i, REQUEST_BYTES);
        if (i % REQUESTS_PER_SESSION == 0)
            remember_session();
    }
    for (int i = 0; i < REQUESTS; i++)
        free(requests[i]);
    return unused;
}

static void fill_table(void)
{
    for (int i = 0; i < ROWS; i++)
        add_row(i);
}

/* 2,000 sessions among requests of their size, beside a table of 24 times their bytes. */
static void planted(void)
{
    fill_table();
    serve(NULL);
    usleep(200000);
}

static void planted_on_thread(void)
{
    pthread_t thread;
    fill_table();
    pthread_create(&thread, NULL, serve, NULL);
    pthread_join(thread, NULL);
}

/* Three children share the parent's sessions. The last frees half of the table, which with glibc
 * gives it a copy of every page there. */
static void planted_and_forked(void)
{
    fill_table();
    serve(NULL);
    pid_t children[3];
    for (int child = 0; child < 3; child++) {
        if ((children[child] = fork()) == 0) {
            /* Each makes a call, or it would not be recorded. */
            for (int i = 0; i < (child == 2 ? ROWS : 1); i += 2)
                free(rows[i]);
            raise(SIGSTOP);
            _exit(0);
        }
        waitpid(children[child], NULL, WUNTRACED);
    }
    usleep(100000);
    for (int child = 3; child-- > 0;) {
        kill(children[child], SIGCONT);
        waitpid(children[child], NULL, 0);
    }
}

static long anonymous_kib(void)
{
    static char text[4096];
    FILE *file = fopen("/proc/self/smaps_rollup", "re");
    if (!file || !fread(text, 1, sizeof text - 1, file))
        abort();
    fclose(file);
    return strtol(strstr(text, "Anonymous:") + strlen("Anonymous:"), NULL, 10);
}

/* One block in twenty survives a burst. Prints the bytes that malloc_trim then gives back. */
static void trimmed(void)
{
    unsigned seed = 1;
    for (int i = 0; i < REQUESTS; i++)
        begin_request(i, 256 + (size_t)rand_r(&seed) % 1024);
    for (int i = 0; i < REQUESTS - 1; i++) {
        if (rand_r(&seed) % 20)
            free(requests[i]);
    }
    long before = anonymous_kib();
    malloc_trim(0);
    printf("%ld\n", (before - anonymous_kib()) * 1024);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } programs[] = {{"planted", planted},
                    {"thread", planted_on_thread},
                    {"forked", planted_and_forked},
                    {"table", fill_table},
                    {"trimmed", trimmed}};
    int status = 2;
    for (size_t i = 0; argc > 1 && i < sizeof programs / sizeof *programs; i++) {
        if (strcmp(argv[1], programs[i].name) == 0) {
            programs[i].run();
            status = 0;
        }
    }
    return status;
}
