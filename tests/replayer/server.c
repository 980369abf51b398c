/* A server of known size: 16 MiB that two workers share with it, and 8 MiB in each of them, after a
 * burst of 16 more. It then makes the file "ready", and rests until SIGTERM.
 *
 * "daemon" detaches first. "hold" only takes 64 MiB for a moment; "spawn" does that while a child
 * of vfork borrows its memory. */
#include <fcntl.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    MIB = 1 << 20,
    WORKERS = 2,
    MOMENT_US = 300000,
};

#ifdef OWN_MALLOC
void *__libc_malloc(size_t size);

void *malloc(size_t size)
{
    return __libc_malloc(size);
}
#endif

static void *take(size_t mebibytes)
{
    void *block = malloc(mebibytes * MIB);
    if (!block)
        exit(1);
    return memset(block, 1, mebibytes * MIB);
}

/* jemalloc has this, and reports on the calling thread's blocks. */
__attribute__((weak)) int mallctl(const char *name, void *old, size_t *old_size, void *new,
                                  size_t new_size);

static int served_by_jemalloc(void)
{
    size_t allocated = 0;
    if (mallctl)
        mallctl("thread.allocated", &allocated, &(size_t){sizeof allocated}, NULL, 0);
    return allocated >= MIB;
}

static _Noreturn void work(int done)
{
    void *burst = take(16);
    take(8);
    usleep(MOMENT_US);
    free(burst);
    close(done);
    pause();
    exit(0);
}

static int hold(const char *mode)
{
    void *block = take(64);
    // NOLINTNEXTLINE(clang-analyzer-security.insecureAPI.vfork): it is what is tested
    if (strcmp(mode, "spawn") == 0 && vfork() == 0) {
        usleep(MOMENT_US); // NOLINT(clang-analyzer-unix.Vfork)
        _exit(0);
    }
    usleep(MOMENT_US);
    int status = getenv("MUST_BE_GLIBC") && served_by_jemalloc();
    free(block);
    return status;
}

int main(int argc, char **argv)
{
    const char *mode = argc > 1 ? argv[1] : "";
    if (strcmp(mode, "hold") == 0 || strcmp(mode, "spawn") == 0)
        return hold(mode);
    int done[2];
    if ((strcmp(mode, "daemon") == 0 && daemon(1, 0) != 0) || pipe(done) != 0)
        return 1;
    mallopt(M_MMAP_THRESHOLD, MIB);
    void *shared = take(16);
    for (int i = 0; i < WORKERS; i++) {
        if (fork() == 0)
            work(done[1]);
    }
    close(done[1]);
    char nothing;
    if (read(done[0], &nothing, 1) == 0 && creat("ready", 0600) >= 0)
        pause();
    free(shared);
    return 1;
}
