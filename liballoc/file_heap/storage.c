#include "liballoc/file_heap/storage.h"

#include "liballoc/base/os.h"
#include "liballoc/include/liballoc.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

/* One page: the kernel looks for a fatal signal only between the pages of a write. */
#define NEW_HEAP_SIZE (4 * KIB)

#define DEFAULT_MAX_SIZE (64 * GIB)
#define LARGEST_HEAP (SEALED_VALUE_END - FILE_HEAP_UNIT)

/* A heap holds a program's memory, which is private unless its owner says otherwise. */
#define NEW_FILE_MODE 0600

static struct failure system_failure(int cause)
{
    return (struct failure){cause, strerrordesc_np(cause)};
}

/* Going past the limit would raise SIGXFSZ, which ends the program. */
static bool may_have_length(uint64_t length)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) != 0 || length <= limit.rlim_cur;
}

/* Returns 0, or a cause for errno and leaves the file empty. */
static int write_empty_heap(int descriptor)
{
    if (!may_have_length(NEW_HEAP_SIZE))
        return EFBIG;
    uint64_t page[NEW_HEAP_SIZE / sizeof(uint64_t)] = {0};
    format_empty_heap((struct file_header *)page, sizeof page);
    ssize_t written = TEMP_FAILURE_RETRY(pwrite(descriptor, page, sizeof page, 0));
    if (written == sizeof page)
        return 0;
    int cause = written < 0 ? errno : ENOSPC;
    return ftruncate(descriptor, 0) == 0 ? cause : errno;
}

/* Gives the file its name only once it is a heap. If the file system cannot do that, or another
 * process comes first, the caller's own open deals with what is there. */
static void create_whole(const char *path)
{
    char text[PATH_MAX];
    if (strlen(path) >= sizeof text)
        return;
    memcpy(text, path, strlen(path) + 1);
    int folder = open(dirname(text), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return;
    int file = openat(folder, ".", O_RDWR | O_TMPFILE | O_CLOEXEC, NEW_FILE_MODE);
    if (file >= 0) {
        snprintf(text, sizeof text, "/proc/self/fd/%d", file);
        if (write_empty_heap(file) == 0 && fsync(file) == 0 &&
            linkat(AT_FDCWD, text, AT_FDCWD, path, AT_SYMLINK_FOLLOW) == 0)
            fsync(folder);
        close(file);
    }
    close(folder);
}

/* O_NONBLOCK keeps a FIFO from blocking. */
static int open_file(const char *path, int flags)
{
    int how =
        (flags & LA_FILE_HEAP_READ_ONLY ? O_RDONLY : O_RDWR) | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    int file = open(path, how);
    if (file < 0 && errno == ENOENT && flags & LA_FILE_HEAP_CREATE) {
        create_whole(path);
        file = open(path, how | O_CREAT, NEW_FILE_MODE);
    }
    if (file < 0 || file > STDERR_FILENO)
        return file;
    /* A program that has closed its standard output must not print into the heap. */
    int moved = fcntl(file, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close(file);
    return moved;
}

/* A size that the caller names is met or refused. The default shrinks to what there is room for. */
static struct failure map_file(struct storage *storage, size_t length, size_t max_size)
{
    size_t wanted = max_size ? max_size : MIN(DEFAULT_MAX_SIZE, os_address_space_limit() / 4);
    for (wanted = storage->is_writable ? MIN(wanted, LARGEST_HEAP) : 0;; wanted /= 2) {
        storage->capacity = MAX(round_down(wanted, FILE_HEAP_UNIT), MIN(length, LARGEST_HEAP));
        void *file = mmap(NULL, storage->capacity, PROT_READ, MAP_SHARED, storage->descriptor, 0);
        if (file != MAP_FAILED) {
            storage->file = file;
            return (struct failure){0};
        }
        if (max_size || wanted <= length)
            return system_failure(errno);
    }
}

/* On tmpfs even reading a hole through a mapping takes space, so zero pages are laid over them. */
static struct failure cover_holes(const struct storage *storage, size_t length)
{
    struct statfs system;
    if (fstatfs(storage->descriptor, &system) != 0 || system.f_type != TMPFS_MAGIC)
        return (struct failure){0};
    off_t end = (off_t)MIN(length, storage->capacity);
    for (off_t hole, data = 0; data < end;) {
        hole = lseek(storage->descriptor, data, SEEK_HOLE);
        if (hole < 0 || hole >= end)
            break;
        data = lseek(storage->descriptor, hole, SEEK_DATA);
        data = data < 0 ? end : MIN(data, end);
        if (mmap((char *)storage->file + hole, (size_t)(data - hole), PROT_READ,
                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED)
            return system_failure(errno);
    }
    return (struct failure){0};
}

static int reserve(const struct storage *storage, uint64_t from, uint64_t to)
{
    int cause;
    do
        cause = posix_fallocate(storage->descriptor, (off_t)from, (off_t)(to - from));
    while (cause == EINTR);
    return cause;
}

/* A copy may have holes, or share its blocks with the original. Writing there needs space. */
static struct failure make_writable(const struct storage *storage)
{
    uint64_t end = sealed_value(&storage->file->end);
    int cause = reserve(storage, 0, end);
    if (!cause && fallocate(storage->descriptor, FALLOC_FL_UNSHARE_RANGE, 0, (off_t)end) != 0 &&
        (errno == ENOSPC || errno == EDQUOT))
        cause = errno;
    if (!cause && mmap(storage->file, storage->capacity, PROT_READ | PROT_WRITE,
                       MAP_SHARED | MAP_FIXED, storage->descriptor, 0) == MAP_FAILED)
        cause = errno;
    return cause ? system_failure(cause) : (struct failure){0};
}

static struct failure take_over(struct storage *storage, int flags, size_t max_size)
{
    if (flock(storage->descriptor, (storage->is_writable ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0)
        return errno == EWOULDBLOCK ? (struct failure){EBUSY, "the file heap is open elsewhere"}
                                    : system_failure(errno);
    struct stat status;
    if (fstat(storage->descriptor, &status) != 0)
        return system_failure(errno);
    if (!S_ISREG(status.st_mode))
        return (struct failure){EMEDIUMTYPE, "not a file heap: not a regular file"};
    size_t length = (size_t)status.st_size;
    if (length == 0) {
        if (!(flags & LA_FILE_HEAP_CREATE))
            return (struct failure){EMEDIUMTYPE, "not a file heap: the file is empty"};
        int cause = write_empty_heap(storage->descriptor);
        if (cause)
            return system_failure(cause);
        length = NEW_HEAP_SIZE;
    }
    struct failure failure = map_file(storage, length, max_size);
    if (!failure.cause)
        failure = cover_holes(storage, length);
    if (!failure.cause)
        failure = format_check(storage->file, length);
    return !failure.cause && storage->is_writable ? make_writable(storage) : failure;
}

struct failure storage_open(struct storage *storage, const char *path, int flags, size_t max_size)
{
    if (flags != 0 && flags != LA_FILE_HEAP_CREATE && flags != LA_FILE_HEAP_READ_ONLY)
        return (struct failure){EINVAL, "the flags are unknown, or exclude each other"};
    *storage = (struct storage){
        .descriptor = open_file(path, flags),
        .is_writable = flags != LA_FILE_HEAP_READ_ONLY,
    };
    if (storage->descriptor < 0)
        return system_failure(errno);
    struct failure failure = take_over(storage, flags, max_size);
    if (failure.cause)
        storage_close(storage);
    return failure;
}

int storage_lengthen(const struct storage *storage, uint64_t from, uint64_t to)
{
    if (!may_have_length(to))
        return EFBIG;
    int cause = reserve(storage, from, to);
    /* A failed call keeps what it got, which would leave the disk full. */
    return cause && ftruncate(storage->descriptor, (off_t)from) != 0 ? errno : cause;
}

/* On Linux this covers pages that were written through a mapping. */
int storage_sync(const struct storage *storage)
{
    return !storage->is_writable || fdatasync(storage->descriptor) == 0 ? 0 : errno;
}

void storage_close(const struct storage *storage)
{
    if (storage->file)
        munmap(storage->file, storage->capacity);
    close(storage->descriptor);
}
