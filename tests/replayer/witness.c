/* An allocator with nothing but malloc and free, which aborts on any block that is not its own. At
 * exit it appends what it saw, as a line of JSON, to the file that WITNESS names. */
#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

void *__libc_malloc(size_t size);
void __libc_free(void *block);

enum {
    MARK = 0x5eed5eed
};

struct header {
    size_t size, mark;
};

static atomic_long mallocs, frees, live, peak, threads, written_bytes;
static __thread __attribute__((tls_model("initial-exec"))) bool is_counted;
static atomic_bool used_off_main_thread;
static bool looks_for_touches;

__attribute__((constructor)) static void start(void)
{
    looks_for_touches = getenv("WITNESS_TOUCHES") != NULL;
}

void *malloc(size_t size)
{
    struct header *header = __libc_malloc(sizeof *header + size);
    if (!header)
        return NULL;
    *header = (struct header){size, MARK};
    if (looks_for_touches)
        memset(header + 1, 0, size);
    if (!is_counted) {
        is_counted = true;
        threads++;
        used_off_main_thread |= gettid() != getpid();
    }
    mallocs++;
    long now = atomic_fetch_add(&live, (long)size) + (long)size;
    for (long most = peak; now > most && !atomic_compare_exchange_weak(&peak, &most, now);)
        continue;
    return header + 1;
}

void free(void *block)
{
    if (!block)
        return;
    struct header *header = (struct header *)block - 1;
    if (header->mark != MARK)
        abort();
    for (size_t i = 0; looks_for_touches && i < header->size; i++)
        written_bytes += ((const char *)block)[i] != 0;
    header->mark = 0;
    frees++;
    live -= (long)header->size;
    __libc_free(header);
}

__attribute__((destructor)) static void testify(void)
{
    const char *path = getenv("WITNESS");
    if (!path || mallocs == 0)
        return;
    cpu_set_t cpus;
    sched_getaffinity(0, sizeof cpus, &cpus);
    const char *name = getenv("WITNESS_NAME");
    char line[512];
    int length = snprintf(
        line, sizeof line,
        "{\"name\": \"%s\", \"mallocs\": %ld, \"frees\": %ld, \"peak\": %ld, \"threads\": %ld, "
        "\"off_main\": %d, \"written\": %ld, \"cpus\": %d, \"thp_off\": %d}\n",
        name ? name : "", (long)mallocs, (long)frees, (long)peak, (long)threads,
        (int)used_off_main_thread, (long)written_bytes, CPU_COUNT(&cpus),
        prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0));
    if (write(open(path, O_WRONLY | O_APPEND | O_CREAT, 0600), line, (size_t)length) != length)
        abort();
}
