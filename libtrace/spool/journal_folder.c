#include "libtrace/spool/journal_folder.h"

#include "libtrace/spool/format.h"
#include "support/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* A follower that was just killed holds the lock until the kernel has cleared it away. */
    LOCK_TRIES = 100,
    LOCK_PAUSE_US = 10000,
};

static bool take_lock(int descriptor)
{
    for (int i = 0; i < LOCK_TRIES; i++) {
        if (flock(descriptor, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK)
            return true;
        usleep(LOCK_PAUSE_US);
    }
    return false;
}

bool journal_folder_open(struct journal_folder *folder, const char *spool, bool is_follower,
                         struct error *error)
{
    char *path = xasprintf("%s/" SPOOL_JOURNAL, spool);
    bool may_exist = !is_follower || mkdir(path, 0700) == 0 || errno == EEXIST;
    *folder = (struct journal_folder){
        .descriptor = may_exist ? open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC | O_NOFOLLOW) : -1,
        .follower = -1};
    bool done = folder->descriptor >= 0 || (!is_follower && access(path, F_OK) != 0) ||
                fail_errno(error, "cannot use %s", path);
    free(path);
    if (folder->descriptor < 0)
        return done;
    bool is_ours = take_lock(folder->descriptor);
    folder->follower = openat(folder->descriptor, JOURNAL_FOLLOWER,
                              (is_follower && is_ours ? O_RDWR | O_CREAT : O_RDONLY) | O_CLOEXEC |
                                  O_NOFOLLOW | O_NONBLOCK,
                              0600);
    if (folder->follower < 0 && (errno != ENOENT || (is_follower && is_ours)))
        return fail_errno(error, "cannot use the journal of %s", spool);
    uint64_t words[2] = {0};
    if (pread(folder->follower, words, sizeof words, 0) == sizeof words)
        folder->window_start = words[1];
    if (!is_ours)
        return fail_with(error,
                         "%s is being followed or packed already; its latest follower is process "
                         "%" PRIu64 ", which saves a trace on SIGUSR1",
                         spool, words[0]);
    return !is_follower || journal_folder_move_window(folder, folder->window_start, error);
}

void journal_folder_close(struct journal_folder *folder)
{
    if (folder->follower >= 0)
        close(folder->follower);
    if (folder->descriptor >= 0) {
        flock(folder->descriptor, LOCK_UN); /* a forked child may share the descriptor */
        close(folder->descriptor);
    }
}

DIR *journal_folder_list(const struct journal_folder *folder)
{
    int copy = openat(folder->descriptor, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return copy >= 0 ? fdopendir(copy) : NULL;
}

uint64_t journal_folder_bytes(const struct journal_folder *folder)
{
    DIR *files = journal_folder_list(folder);
    if (!files)
        return 0;
    uint64_t bytes = 0;
    struct stat status;
    for (const struct dirent *file; (file = readdir(files));) {
        if (fstatat(folder->descriptor, file->d_name, &status, 0) == 0 && S_ISREG(status.st_mode))
            bytes += (uint64_t)status.st_size;
    }
    closedir(files);
    return bytes;
}

bool journal_folder_move_window(struct journal_folder *folder, uint64_t start, struct error *error)
{
    uint64_t words[2] = {(uint64_t)getpid(), start};
    if (pwrite(folder->follower, words, sizeof words, 0) != sizeof words)
        return fail_errno(error, "cannot write the journal");
    folder->window_start = start;
    return true;
}
