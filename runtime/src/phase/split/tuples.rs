//! Splitting several sequences of one length at the same places.

use super::{Direct, Split, common_length};

macro_rules! split_tuple {
    ($($member:ident $field:tt),+) => {
        #[diagnostic::do_not_recommend]
        impl<$($member: Split),+> Split for ($($member,)+) {
            type Part = ($($member::Part,)+);
            const DIRECT: Direct<Self> = Direct(if $($member::DIRECT.0.is_some())&&+ {
                // SAFETY: each member is live and otherwise unused, and is asked for the tuple's own disjoint ranges.
                Some(|whole, range| unsafe {
                    ($($member::DIRECT.0.expect("checked above")(&raw const (*whole).$field, range.clone()),)+)
                })
            } else {
                None
            });

            #[inline]
            #[track_caller]
            fn item_count(&self) -> usize {
                common_length([$(self.$field.item_count()),+])
            }

            #[inline]
            fn split_items(self, mid: usize) -> (Self::Part, Self::Part) {
                let halves = ($(self.$field.split_items(mid),)+);
                (($(halves.$field.0,)+), ($(halves.$field.1,)+))
            }
        }
    };
}

split_tuple!(A 0);
split_tuple!(A 0, B 1);
split_tuple!(A 0, B 1, C 2);
split_tuple!(A 0, B 1, C 2, D 3);
split_tuple!(A 0, B 1, C 2, D 3, E 4);
split_tuple!(A 0, B 1, C 2, D 3, E 4, F 5);
split_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6);
split_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7);
split_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8);
split_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9);
split_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9, K 10);
split_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9, K 10, L 11);
