"""The compiled path: Cython that answers most queries, with the same bytes as the Python responder.

It takes only *ordinary* queries: those that are well formed, and meet no DNAME, no loop of CNAMEs and no flow
without an answer. For any other it returns `NOT_ORDINARY`, and the responder answers.

`path.pyx` includes all the `.pxi` files, and is the only module. It exists only where it could be built: on
Linux, with a C compiler. Start with `answer` in `answer.pxi`. A query passes through:

1. `udp.pxi`, which receives it, and `proxy.pxi`; or, over TCP, `CompiledPath.answer_stream`.
2. `query.pxi`, which parses it.
3. `authority.pxi`, which looks it up through `zones.pxi`, and writes the records through `writer.pxi`.
   `steered.pxi` picks the steered ones, for the group that `scope.pxi` finds. `dnssec.pxi` adds the proofs,
   and `signatures.pxi` the signatures.
4. `guards.pxi`, for cookies and the rate limit.
5. `log.pxi`, if it is sampled for the query log.

`table.pxi` has the table as C sees it. A datagram that needs Python waits in one of the queues of
`lanes.pxi`.
"""
