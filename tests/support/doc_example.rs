// The paper's first example, which the examples in the documentation include.
{
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("R.csv"), "x,y\n1,5\n1,2\n6,2\n").unwrap();
    std::fs::write(folder.path().join("S.csv"), "y,z\n5,3\n5,4\n5,6\n2,5\n").unwrap();
    let store = joindex::Store::open(folder.path().join(".joindex")).unwrap();
    let join = joindex::Join::new("Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x, y, z").data(folder.path());
    join.build(&store, "pairs", joindex::IfExists::Fail).unwrap();
    (folder, store)
}
