/*
 * `durability sync` for one shard of three nodes, through two elections, while its voters change.
 *
 * Any step may be put off for ever, which stands for lost messages, pauses, partitions and crashes: all
 * state here is on disk before it is acted on. A quorum answers in one step, since an answer that falls
 * short of a quorum only makes its witness refuse more. Each -DWITHOUT_... flag removes one rule.
 */

#define NODES     3
#define TICKETS   3
#define WITNESSES 4
#define ELECTIONS 2

#define BIT(n)      (1 << (n))
#define HAS(set, n) (((set) >> (n)) & 1)
#define MAX(a, b)   ((a) > (b) -> (a) : (b))

/* Node 1 starts with ticket 0. -DLATER_TICKET=1 admits node 2, and =2 replaces node 1's ticket. */
#define HOLDER(t)     ((t) == 1 -> 2 : 1)
#define TICKETS_OF(n) ((n) == 1 -> 5 : ((n) == 2 -> 2 : 0))
#define SERIAL(t)     ((t) + 1)

/* Ticket 0 has witnesses 0 to 2 and later ones 1 to 3, so an old quorum may miss a new one. */
#define WITNESS(t, i) (((t) > 0) + (i) % 3)

/* What a node's data holds. A primary makes one write, named by its term. */
typedef Data { byte writes; byte term; byte listed; byte granted };
Data data[NODES];

bool primary[NODES];
bool issued;
byte acknowledged;
byte epochs;

/* A primary's view: the tickets it waits for, who has its write, and who has its latest roster. */
byte held[NODES];
byte have_write[NODES];
byte have_roster[NODES];

/* The epoch in which a candidate has its votes. */
byte won[NODES];

typedef Record { byte revoked; byte voted_serial; byte voted_epoch };
Record records[WITNESSES * 2];
#define RECORD(t, i) records[WITNESS(t, i) * 2 + HOLDER(t) - 1]

#define WAITS_FOR(p)   (((held[p] & TICKETS_OF(1)) -> BIT(1) : 0) | ((held[p] & TICKETS_OF(2)) -> BIT(2) : 0))
#define ALL_IN(p, set) ((WAITS_FOR(p) & ~(set)) == 0)

#ifdef WITHOUT_VOTERS_RULE
#define MAY_VOTE(t, i) true
#else
#define MAY_VOTE(t, i) (SERIAL(t) > RECORD(t, i).revoked)
#endif

#ifdef WITHOUT_BINDING_VOTES
#define MAY_REVOKE(t, i, p) true
#else
#define MAY_REVOKE(t, i, p) !(RECORD(t, i).voted_serial >= SERIAL(t) && RECORD(t, i).voted_epoch > data[p].term)
#endif

#ifdef WITHOUT_ANNOUNCING
#define MAY_GRANT(p) true
#else
#define MAY_GRANT(p) ALL_IN(p, have_roster[p])
#endif

/* The promise: a primary has every write that was acknowledged in an earlier term. */
#define KEEPS(n) (!primary[n] || (acknowledged & (BIT(data[n].term) - 1) & ~data[n].writes) == 0)
#define PROMISE  (KEEPS(0) && KEEPS(1) && KEEPS(2))

inline retire(p, tickets) {
    held[p] = held[p] & ~(tickets);
    data[p].listed = data[p].listed & ~(tickets);
    data[p].granted = data[p].granted & ~(tickets)
}

inline record_vote(t, i) {
    RECORD(t, i).voted_serial = MAX(RECORD(t, i).voted_serial, SERIAL(t));
    RECORD(t, i).voted_epoch = epochs
}

inline record_revocation(t, i) {
    RECORD(t, i).revoked = MAX(RECORD(t, i).revoked, SERIAL(t))
}

proctype writer(byte p) {
end: do
    :: d_step {
        primary[p] && !HAS(data[p].writes, data[p].term) ->
        data[p].writes = data[p].writes | BIT(data[p].term)
    }
    :: d_step {
        primary[p] && HAS(data[p].writes & ~acknowledged, data[p].term) && ALL_IN(p, have_write[p]) ->
        acknowledged = acknowledged | BIT(data[p].term);
        assert(PROMISE);
#ifdef DENY_PROGRESS
        assert(acknowledged != BIT(ELECTIONS + 1) - 1)
#endif
    }
    od
}

/* Node r catches up with primary p and acknowledges. If r was a primary, it steps down. */
proctype replica(byte r; byte p) {
end: do
    :: d_step {
        primary[p] && data[p].term >= data[r].term ->
        primary[r] = false; held[r] = 0; have_write[r] = 0; have_roster[r] = 0;
        if
        :: data[r].term != data[p].term || (data[r].granted ^ data[p].granted) & TICKETS_OF(r) -> won[r] = 0
        :: else
        fi;
        if
        :: r == 1 && HAS(data[p].granted, 2) -> retire(p, BIT(0))
        :: else
        fi;
        data[r].writes = data[p].writes; data[r].term = data[p].term;
        data[r].listed = data[p].listed; data[r].granted = data[p].granted;
        have_roster[p] = have_roster[p] | BIT(r);
        have_write[p] = have_write[p] | (HAS(data[p].writes, data[p].term) << r)
    }
    od
}

proctype issuer(byte p; byte t) {
end: do
    :: d_step {
        primary[p] && t == LATER_TICKET && !issued ->
        issued = true;
        data[p].listed = data[p].listed | BIT(t);
        have_roster[p] = 0
    }
    :: d_step {
        primary[p] && HAS(data[p].listed & ~held[p], t) && MAY_GRANT(p) ->
        held[p] = held[p] | BIT(t);
        data[p].granted = (data[p].granted & ~TICKETS_OF(HOLDER(t))) | BIT(t)
    }
    od
}

/* Witnesses i and i + 1 of ticket t are a quorum. */
proctype revocation(byte p; byte t; byte i) {
end: do
    :: d_step {
        primary[p] && HAS(held[p], t) && MAY_REVOKE(t, i, p) && MAY_REVOKE(t, i + 1, p) ->
        record_revocation(t, i); record_revocation(t, i + 1);
        retire(p, BIT(t))
    }
    od
}

proctype election(byte t; byte i) {
end: do
    :: d_step {
        epochs < ELECTIONS && HAS(data[HOLDER(t)].granted, t) && MAY_VOTE(t, i) && MAY_VOTE(t, i + 1) ->
        epochs++; won[HOLDER(t)] = epochs;
        record_vote(t, i); record_vote(t, i + 1)
    }
    od
}

proctype promotion(byte r) {
end: do
    :: d_step {
        won[r] ->
        primary[r] = true; data[r].term = won[r]; won[r] = 0;
        held[r] = data[r].listed;
        retire(r, TICKETS_OF(r));
        assert(PROMISE)
    }
    od
}

init {
    byte node, other, ticket, quorum;
    atomic {
        primary[0] = true; held[0] = BIT(0);
        for (node : 0 .. 1) { data[node].listed = BIT(0); data[node].granted = BIT(0) };
        for (node : 0 .. NODES - 1) {
            run writer(node);
            run promotion(node);
            for (other : 1 .. NODES - 1) {
                if :: other != node -> run replica(other, node) :: else fi
            }
        };
        for (ticket : 0 .. TICKETS - 1) {
            for (quorum : 0 .. 2) { run election(ticket, quorum) };
            for (node : 0 .. NODES - 1) {
                if
                :: node != HOLDER(ticket) ->
                    run issuer(node, ticket);
                    for (quorum : 0 .. 2) { run revocation(node, ticket, quorum) }
                :: else
                fi
            }
        }
    }
}
