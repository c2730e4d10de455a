"""Tells a node that is at work on one long command from one that is stuck, and acts for the first.

Its thread never takes the GIL, so it runs beside any compiled call.
"""

from cpython.pythread cimport (
    NOWAIT_LOCK,
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)
from libc.errno cimport errno
from libc.signal cimport SIGKILL
from posix.fcntl cimport F_SETFD, F_SETFL, FD_CLOEXEC, O_NONBLOCK, fcntl
from posix.signal cimport kill
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec
from posix.types cimport pid_t
from posix.unistd cimport close, fsync, pipe, write
from posix.wait cimport waitpid

import os
import threading

cdef extern from "<pthread.h>" nogil:
    ctypedef struct pthread_t:
        pass
    pthread_t pthread_self()

cdef extern from "<spawn.h>" nogil:
    ctypedef struct posix_spawn_file_actions_t:
        pass
    int posix_spawn_file_actions_init(posix_spawn_file_actions_t*)
    int posix_spawn_file_actions_adddup2(posix_spawn_file_actions_t*, int, int)
    int posix_spawn_file_actions_destroy(posix_spawn_file_actions_t*)
    int posix_spawn(pid_t*, const char*, posix_spawn_file_actions_t*, void*, char**, char**)

cdef extern from * nogil:
    """
    #ifdef __APPLE__
    #include <crt_externs.h>
    #include <mach/mach.h>
    #define environment() (*_NSGetEnviron())
    static double processor_time(pthread_t thread) {
        thread_basic_info_data_t info;
        mach_msg_type_number_t size = THREAD_BASIC_INFO_COUNT;
        if (thread_info(pthread_mach_thread_np(thread), THREAD_BASIC_INFO, (thread_info_t)&info, &size)) return 0;
        return info.user_time.seconds + info.system_time.seconds
            + (info.user_time.microseconds + info.system_time.microseconds) / 1e6;
    }
    #else
    extern char **environ;
    #define environment() environ
    static double processor_time(pthread_t thread) {
        clockid_t clock;
        struct timespec time;
        if (pthread_getcpuclockid(thread, &clock) || clock_gettime(clock, &time)) return 0;
        return time.tv_sec + time.tv_nsec / 1e9;
    }
    #endif
    """
    char** environment()
    double processor_time(pthread_t)
    bint PyThread_acquire_lock_timed(PyThread_type_lock, long long microseconds, int interruptible)

cdef enum:
    SOCKETS = 64
    WORDS = 8

MOST_SOCKETS = SOCKETS

# A thread that gets less of a processor than this is waiting for something, such as a disk.
cdef double LEAST_SHARE = 0.01
cdef const char* PULSE = b"\n"


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + time.tv_nsec / 1e9


cdef class Lock:
    cdef PyThread_type_lock handle

    def __cinit__(self):
        self.handle = PyThread_allocate_lock()
        if self.handle == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.handle != NULL:
            PyThread_free_lock(self.handle)


cdef class Watchdog:
    cdef double period
    cdef pthread_t watched
    cdef Lock running
    # Guards what the two threads share, apart from `due`.
    cdef Lock shared
    cdef volatile double due

    def __init__(self, double period):
        self.period, self.watched = period, pthread_self()
        self.running, self.shared = Lock(), Lock()
        self.due = now() + period
        PyThread_acquire_lock(self.running.handle, WAIT_LOCK)
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    def expect_turn(self, double within):
        self.due = now() + within

    def stop(self):
        PyThread_release_lock(self.running.handle)

    def _watch(self):
        cdef double before, due, used = 0, last_due = 0
        with nogil:
            while not PyThread_acquire_lock_timed(self.running.handle, <long long>(self.period * 1e6), 0):
                before, used, due = used, processor_time(self.watched), self.due
                if due != last_due:
                    last_due = due
                    self.rest()
                elif now() > due and used - before > self.period * LEAST_SHARE:
                    self.pulse()
            self.end()

    cdef void pulse(self) noexcept nogil:
        pass

    cdef void rest(self) noexcept nogil:
        pass

    cdef void end(self) noexcept nogil:
        self.rest()


cdef class FileWatchdog(Watchdog):
    cdef int fd
    cdef bint synced
    cdef readonly int error_number

    def __init__(self, double period, int fd):
        self.fd = os.dup(fd)
        try:
            super().__init__(period)
        except RuntimeError as error:
            close(self.fd)
            raise OSError(str(error)) from None

    cdef void pulse(self) noexcept nogil:
        if not self.synced and fsync(self.fd):
            self.error_number = errno
        self.synced = True

    cdef void rest(self) noexcept nogil:
        self.synced = False

    cdef void end(self) noexcept nogil:
        close(self.fd)


cdef class SocketWatchdog(Watchdog):
    cdef int[SOCKETS] sockets
    cdef int count

    def signal_on(self, list sockets):
        cdef int[SOCKETS] wanted
        cdef int count = min(len(sockets), SOCKETS)
        for index in range(count):
            wanted[index] = sockets[index]
        PyThread_acquire_lock(self.shared.handle, WAIT_LOCK)
        self.sockets, self.count = wanted, count
        PyThread_release_lock(self.shared.handle)

    cdef void pulse(self) noexcept nogil:
        cdef int index
        PyThread_acquire_lock(self.shared.handle, WAIT_LOCK)
        for index in range(self.count):
            write(self.sockets[index], PULSE, 1)
        PyThread_release_lock(self.shared.handle)


cdef class ProgramWatchdog(Watchdog):
    cdef list words
    cdef char* argv[WORDS + 1]
    cdef bytes text
    cdef const char* brief_data
    cdef Py_ssize_t brief_size
    cdef pid_t child
    cdef int line

    def __init__(self, double period, command):
        self.words = [os.fsencode(word) for word in command]
        if not 0 < len(self.words) <= WORDS:
            raise ValueError(f"a command has 1 to {WORDS} words")
        for index in range(len(self.words)):
            self.argv[index] = self.words[index]
        super().__init__(period)

    def brief(self, bytes text not None):
        # The lock is held while a starting program reads the last brief. The loop must not wait for that.
        if PyThread_acquire_lock(self.shared.handle, NOWAIT_LOCK):
            self.text, self.brief_data, self.brief_size = text, text, len(text)
            PyThread_release_lock(self.shared.handle)

    cdef void pulse(self) noexcept nogil:
        if self.child or (self.brief_size and self.launch()):
            write(self.line, PULSE, 1)

    cdef void rest(self) noexcept nogil:
        if self.child:
            close(self.line)
            kill(self.child, SIGKILL)
            waitpid(self.child, NULL, 0)
            self.child = 0

    cdef bint launch(self) noexcept nogil:
        """Every descriptor of the node closes on exec, so the program keeps no port or lock alive."""
        cdef int[2] ends
        cdef posix_spawn_file_actions_t actions
        cdef bint failed
        if pipe(ends):
            return False
        fcntl(ends[0], F_SETFD, FD_CLOEXEC)
        fcntl(ends[1], F_SETFD, FD_CLOEXEC)
        posix_spawn_file_actions_init(&actions)
        posix_spawn_file_actions_adddup2(&actions, ends[0], 0)
        failed = posix_spawn(&self.child, self.argv[0], &actions, NULL, self.argv, environment())
        posix_spawn_file_actions_destroy(&actions)
        close(ends[0])
        if failed:
            close(ends[1])
            self.child = 0
            return False
        self.line = ends[1]
        self.send_brief()
        fcntl(self.line, F_SETFL, O_NONBLOCK)
        return True

    cdef void send_brief(self) noexcept nogil:
        cdef Py_ssize_t count = 1, sent = 0
        PyThread_acquire_lock(self.shared.handle, WAIT_LOCK)
        while count > 0 and sent < self.brief_size:
            count = write(self.line, self.brief_data + sent, self.brief_size - sent)
            sent += count
        PyThread_release_lock(self.shared.handle)
