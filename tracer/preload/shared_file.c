#include "tracer/preload/shared_file.h"

#include "tracer/preload/system.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

uint64_t largest_file_bytes(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 ? limit.rlim_cur : UINT64_MAX;
}

bool shared_file_prefault(void *start, size_t bytes)
{
    if (madvise(start, bytes, MADV_POPULATE_WRITE) == 0)
        return true;
    if (errno != EINVAL)
        return false;
    /* Before Linux 5.14: the kernel adds 0 to a word of each page, and fails where we would trap.
     */
    const int add_nothing = FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_EQ, 0);
    for (char *page = start; page < (char *)start + bytes; page += page_bytes()) {
        if (syscall(SYS_futex, page, FUTEX_WAKE_OP_PRIVATE, 0, NULL, page, add_nothing) < 0)
            return false;
    }
    return true;
}

static void *map_open_file(int file, size_t file_bytes, size_t map_bytes)
{
    if (ftruncate(file, (off_t)file_bytes) != 0)
        return NULL;
    flock(file, LOCK_SH); /* where there are no locks, a running program is taken for ended */
    void *mapping = mmap(NULL, map_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (mapping == MAP_FAILED)
        return NULL;
    if (shared_file_prefault(mapping, file_bytes))
        return mapping;
    munmap(mapping, map_bytes);
    errno = ENOSPC;
    return NULL;
}

void *shared_file_map(const char *path, int open_flags, size_t file_bytes, size_t map_bytes)
{
    if (file_bytes > largest_file_bytes()) {
        errno = EFBIG;
        return NULL;
    }
    int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC | open_flags, 0600);
    if (file < 0)
        return NULL;
    void *mapping = map_open_file(file, file_bytes, map_bytes);
    int cause = errno;
    close(file);
    errno = cause;
    return mapping;
}
